"""Problems as people type, save and program them."""

import json
from fractions import Fraction

import numpy as np
import pytest
import sympy
from helpers import EXPECTED, FIXTURES, paper

import pmo2sdp as pmo
from pmo2sdp.model.codec import encode_form
from pmo2sdp.readers import native

CLEAN = """variables = ["x", "y"]
minimize = [["x^2", "2*(x + y)"], ["2*(x + y)", "-0.5*y^3"]]
subject_to = ["-1 <= x <= 2*y", "x*y == 0.1"]
"""
GAMS = """* a remark
$offlisting
Variables x1, x2, objvar;
Positive Variables x2;
Equations e1, e2;
e1.. sqr(x1 - 1) + POWER(X2, 3)
   * 2e-1 - 2*objvar =e= 4;
e2.. -x1**2 + x2 =G= -3;
x1.lo = -2; x1.up = inf; objvar.up = 10; x2.l = 1;
Model m / all /;
m.limrow=0; m.limcol=0;
$if NOT '%gams.u1%' == '' $include '%gams.u1%'
Solve m using %NLP% maximizing objvar;
"""


def meaning(problem):
    def ordered(value):
        return (
            sorted(map(ordered, value), key=str)
            if isinstance(value, list) and value and isinstance(value[0], list)
            else value
        )

    def canonical(value):
        if isinstance(value, dict):
            return {key: canonical(item) for key, item in value.items()}
        return ordered([canonical(item) for item in value]) if isinstance(value, list) else value

    return canonical(encode_form(problem._form))


def terms(text, **keys):
    return pmo.Problem(minimize=text, **keys)._form.objective[0, 0].terms


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(encoding, save):
    typed = ("# Größe\n" + CLEAN.replace("x*y", "x·y")).replace("\n", "  \r\n")
    assert meaning(pmo.load(save(typed.encode(encoding)))) == meaning(pmo.load(save(CLEAN)))


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("minimize", "MINIMISE"),
        ("subject_to", "Subject To"),
        ("subject_to", '"subject to"'),
        ("^", "**"),
        ("2*", "2"),
        ("<=", "≤"),
        ("-1 <= x <= 2*y", 'x ≥ −1", "2×y ≥ x'),
        ("^2", "²"),
        ('"x^2"', "“x^2”"),
        ("==", "="),
        ('["2*(x + y)", "-0.5', '["-0.5'),
        ('["x^2", "2*(x + y)"]', '["x^2"]'),
        ('["2*(x + y)", "-0.5', '["", "-0.5'),
        ("0.1", "1/10"),
        ("0.5*y^3", "y y y / 2"),
    ],
)
def test_spellings(clean, typed, save):
    assert meaning(pmo.load(save(CLEAN.replace(clean, typed)))) == meaning(pmo.load(save(CLEAN)))


def test_json_python_sympy_and_numpy_agree_with_toml(save):
    expected = meaning(pmo.load(save(CLEAN)))
    assert meaning(pmo.load(save(json.dumps(native.parse_toml(CLEAN)), "problem.json"))) == expected
    x, y = pmo.variables("x y")
    matrix = np.diag([1, 0]) * x**2 + np.array([[0, 2.0], [2.0, 0]]) * (x + y) - np.diag([0, 0.5]) * y**3
    assert meaning(pmo.Problem(minimize=matrix, subject_to=[np.float64(-1) <= x, x <= 2 * y, x * y == 0.1])) == expected
    x, y = sympy.symbols("x y")
    matrix = sympy.Matrix([[x**2, 2 * (x + y)], [2 * (x + y), -(y**3) / 2]])
    assert meaning(pmo.Problem(minimize=matrix, subject_to=[x >= -1, x <= 2 * y, sympy.Eq(x * y, 0.1)])) == expected


def test_a_chain_in_python_is_refused_not_halved():
    (x,) = pmo.variables("x")
    with pytest.raises(pmo.Error, match="two constraints"):
        pmo.Problem(minimize=x, subject_to=[0 <= x <= 1])


def test_arithmetic():
    assert terms("0.1 + 0.2 - 2^-1*x^2^2 - -x") == {(): Fraction(3, 10), ("x",) * 4: Fraction(-1, 2), ("x",): 1}
    assert terms("-x^2 + (x - 1)(x + 1)") == {(): -1}
    assert terms("α*x[1] + x_1 + x₁", variables=["α", "x1"]) == {("x1", "α"): 1, ("x1",): 2}
    assert pmo.Problem(minimize="x10 + x2 + x[1, 2]").variables == ("x2", "x10", "x[1,2]")


def test_a_long_sum():
    assert len(terms(" + ".join(f"{k}.5*x{k % 1000}*y{k // 1000}" for k in range(30_000)))) == 30_000


@pytest.mark.parametrize("name", ["chain200", "tridiagonal50", "wide20"])
def test_the_quick_toml_path_agrees(name):
    text = paper(name).read_text()
    assert native._parse_quickly(text) == native.parse_toml(text)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('minimize = [["x", "y"], ["x", "y"]]', ["minimize", "not symmetric", "row 1, column 2"]),
        ('minimize = [["x", "y"], ["y", "x", "1"]]', ["ragged", "row 2"]),
        ('minimize = [["x", ""], ["", "y"]]', ["blank"]),
        ('minimize = "x + sin(x)"', ["sin", "\n  x + sin(x)\n      ^"]),
        ('minimize = "x"\nsubject_to = ["x >= 0", "1/(x - x) <= 1"]', ["subject_to, entry 2", "division by zero"]),
        ('minimize = "x^0.5"', ["whole number"]),
        ('minimize = "x^-0.5"', ["whole number"]),
        ('variables = ["speed"]\nminimize = "sped"', ["unknown name 'sped'", "did you mean 'speed'"]),
        ('variables = ["x", "y"]\nminimize = "xy"', ["write x*y"]),
        ('minimize = "x + y + xy"', ["ambiguous", "x*y"]),
        ('minimize = "x1 + x_1"', ["one spelling"]),
        ('minimize = "1,5*x"', ["1.5"]),
        ('minimize = "1/2x"', ["ambiguous"]),
        ('minimize = "x"\nsubject_to = ["x < 1"]', ["write <="]),
        ('minimize = "x"\nsubject_to = ["x + 1"]', ["needs <=, >= or =="]),
        ('minimize = "x"\nsubjet_to = []', ["unknown key", "subject_to"]),
        ('minimize = "x"\nMinimise = "y"', ["twice"]),
        ('minimize = "x"\nmaximize = "x"', ["not both"]),
        ("minimize = \"__import__('os')\"", ["not a polynomial"]),
        ("minimize = nan", ["finite"]),
        ("minimize = x^2", ["line 1", "quotes"]),
        ('minimize = "(x"', ["closing bracket"]),
        ('parameters = ["a"]\nrequire = ["a^2*x >= 0"]\nstart = {b = 1}', ["start, b", "unknown name"]),
        ('parameters = ["a"]\nrequire = ["a >= x"]\nsubject_to = ["a <= 1"]', ["subject_to, entry 1", "'a'"]),
        ('version = 4\nminimize = "x"', ["version 4"]),
        ('{"minimize": "x", "minimize": "y"}', ["twice"]),
        ("", ["empty"]),
    ],
)
def test_bad_input(text, words, save, refusal):
    message = refusal("inspect", save(text))
    assert all(word in message for word in ["problem.toml", *words]), message


def test_poema(save):
    terms = [[5], [-2, [1, 3], [1, 3]], [0.1, [1, 1, 1]]]
    constraints = [{"set": where, "polynomial": {"terms": [[1, [2], [2]]]}} for where in ("<=0", "=0", [-1, 2])]
    table = {
        "type": ["polynomial"],
        "nvar": 3,
        "objective": {"set": "sup", "polynomial": {"terms": terms}},
        "constraints": constraints,
    }
    expected = pmo.Problem(
        maximize="5 - 2*x1*x3^3 + 0.1*x1*x2*x3", subject_to=["x2^2 <= 0", "x2^2 == 0", "-1 <= x2^2 <= 2"]
    )
    assert meaning(pmo.load(save(json.dumps(table), "a.json"))) == meaning(expected)
    terms.append([1, [1], [4]])
    with pytest.raises(pmo.Error, match="objective: term 4: variables are numbered from 1 to 3"):
        pmo.load(save(json.dumps(table), "a.json"))


def test_gams(save):
    objective = "((x1 - 1)^2 + 0.2*x2^3 - 4)/2"
    expected = pmo.Problem(
        maximize=objective, subject_to=["x2 - x1^2 >= -3", "x1 >= -2", "x2 >= 0", f"{objective} <= 10"]
    )
    assert meaning(pmo.load(save(GAMS, "a.gms"))) == meaning(expected)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("* 2e-1", "* exp(x1)", ["line 7", "exp"]),
        ("x1**2", "x1**0.5", ["line 8", "whole number"]),
        ("+ x2 =G=", "/ 0 =G=", ["line 8", "division by zero"]),
        ("Positive", "Integer", ["line 4", "Integer"]),
        ("$offlisting", "Sets i / 1*3 /;", ["line 2", "Sets"]),
        ("$offlisting", "$include more.gms", ["line 2", "$include"]),
        ("=G=", "=N=", ["line 8", "=N="]),
        ("e1, e2", "e1, e2, e3", ["line 5", "e3"]),
    ],
)
def test_outside_the_gams_subset(old, new, words, save, refusal):
    message = refusal("solve", save(GAMS.replace(old, new), "a.gms"))
    assert all(word in message for word in words), message


def gams_with(lines):
    return "\n".join(
        ["Variables x, obj; Equations e;", "e.. obj =E= x;", *lines, "Model m / all /;", "Solve m using NLP max obj;"]
    )


@pytest.mark.parametrize(
    ("lines", "high"),
    [
        (["$ifthen not set WIDE", "x.up = 1;", "$else", "x.up = 100;", "$endif"], 1),
        (["$set WIDE", "$ifThen not set wide", "x.up = 1;", "$else", "x.up = 100;", "$endIf"], 100),
        (
            [
                "$set N b",
                "$ifthen %N% == a",
                "x.up = 1;",
                "$elseif %N% == b",
                "x.up = 2;",
                "$else",
                "x.up = 3;",
                "$endif",
            ],
            2,
        ),
        (["x.up = 4;", "$ifthen set A", "$ifthen not set B", "x.up = 5;", "$endif", "$include a.gms", "$endif"], 4),
        (["x.up = 4;", "$if set A x.up = 6;"], 4),
        (["x.up = 4;", "$if not set A x.up = 6;"], 6),
        (["x.up = 4;", "$if set A", "x.up = 6;"], 4),
        (["$if not set TOP $set TOP 7", "x.up = %TOP%;"], 7),
        (["$set A yes", "x.up = 4;", "$ifi %A% == YES x.up = 8;", "$if %A% == YES x.up = 9;"], 8),
        (["x.up = 4;", "$if exist options.txt m.optfile = 1;"], 4),
    ],
)
def test_gams_conditionals_are_honoured(lines, high, save):
    expected = pmo.Problem(maximize="x", subject_to=[f"x <= {high}"])
    assert meaning(pmo.load(save(gams_with(lines), "a.gms"))) == meaning(expected)


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        (["$ifthen exist wide.txt", "x.up = 100;", "$endif"], ["line 4", "$ifthen on line 3"]),
        (["$ife 2>1 x.up = 100;"], ["$ife on line 3"]),
        (["$if exist more.gms $include more.gms"], ["$if on line 3"]),
        (["$if exist a.txt $set A 1", "$if set A x.up = 1;"], ["$if on line 4"]),
        (["$if not set A $goto skip", "x.up = 1;", "$label skip"], ["line 3", "$goto"]),
        (["$ifthen set A"], ["line 3", "$endif"]),
        (["$else"], ["line 3", "$ifthen"]),
    ],
)
def test_gams_conditionals_that_we_cannot_decide(lines, words, save, refusal):
    message = refusal("solve", save(gams_with(lines), "a.gms"))
    assert all(word in message for word in words), message


def test_every_fixture_loads():
    paths = list(FIXTURES.glob("*/*.toml"))
    assert {path.stem for path in paths} >= set(EXPECTED["optima"])
    assert all(pmo.load(path).variables for path in paths)
