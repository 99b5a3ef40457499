"""The theorem `main` for claims that points or curves show: `feasible`, `unbounded` and `refuted`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction

from pmo2sdp.checker import exact
from pmo2sdp.checker.exact import Matrix, Poly, Record, add, entry, mapped, scalar, scale
from pmo2sdp.checker.statement import cleared, clearing_power
from pmo2sdp.lean.claims import Claim, Scope, reciprocals_in
from pmo2sdp.lean.far import Far, T, raised
from pmo2sdp.lean.formulas import Formula, Spelling, compared
from pmo2sdp.lean.inequalities import Inequality, constant, minus, not_covered, number, square, total, variable
from pmo2sdp.lean.knowledge import Knowledge
from pmo2sdp.lean.statements import EVERYWHERE, Statements

_LEVEL = "\0level"  # no user's name: what the objective is to fall below


class _Curve:
    """A witness, and the reciprocals that its requirement has. A point is a constant curve."""

    def __init__(self, problem: Record, record: Record, domain: Record, targets: list[Matrix]) -> None:
        self.domain, self.reciprocals = domain, reciprocals_in(problem, domain, targets)
        listed = {name: enumerate(record.get(name, ())) for name in problem["variables"]}
        self.values = {name: add({(T,) * k: exact.number(text)} for k, text in own) for name, own in listed.items()}
        for name in self.reciprocals:
            if (denominator := self.along(problem["reciprocals"][name])).keys() != {()}:
                raise not_covered("a curve along which a denominator changes, or a point where one is 0")
            self.values[name] = constant(1 / denominator[()])
        matrices = [mapped(one, self.along) for one in (*problem["inequalities"], *domain["inequalities"])]
        if any(any(p) for size, entries in matrices if size > 1 for p in entries.values()):
            raise not_covered("a curve along which a matrix constraint changes")
        self.constraints = [entry(one, 0, 0) for one in matrices]

    def along(self, p: Poly) -> Poly:
        return exact.substitute(p, self.values)


class _Context:
    """The variables of the theorems about some curves: the free names, then t, then the reciprocals."""

    def __init__(self, main: Statements, free: dict[str, str], falling: Poly, curves: list[_Curve]) -> None:
        self.main, self.terms = main, dict(free)
        self.leaves = {name: Formula(text, f"(.var {k})") for k, (name, text) in enumerate(free.items())}
        constraints = (p for curve in curves for p in curve.constraints)
        self.far = Far(falling, constraints, Spelling(main.file.definitions, self.leaves), len(free))
        self.terms[T], self.leaves[T] = self.far.leaf.text, self.far.leaf


class _Point:
    """A curve at that t. Its reciprocals are variables, until a step puts in their values."""

    def __init__(self, context: _Context, curve: _Curve) -> None:
        self._context, main, problem = context, context.main, context.main.problem
        spelling, leaves = Spelling(main.file.definitions, context.leaves), dict(context.leaves)
        meanings = {name: curve.values[name] for name in problem["variables"]}
        for name, value in meanings.items():
            written = spelling.polynomial(value)
            leaves[name] = Formula(f"({written.text} : R)", written.data)
        self.arguments = [leaves[name].text for name in problem["variables"]]  # and proofs of the hypotheses
        self.inverses: list[Claim] = []
        self._reciprocals: dict[str, Poly] = {}
        for name in curve.reciprocals:
            scope, own = Scope(main.file, problem, leaves, meanings), f"\0reciprocal{len(context.terms)}"
            self.arguments.append(self._holds(scope.nonzero(name)))
            denominator = scope.spelling.polynomial(problem["reciprocals"][name])
            leaves[name] = Formula(f"{denominator.within(3)}⁻¹", f"(.var {len(context.terms)})")
            context.terms[own], meanings[name] = leaves[name].text, variable(own)
            self._reciprocals[own] = curve.values[name]
            self.inverses.append(Scope(main.file, problem, leaves, meanings).inverse(name, self.arguments[-1]))
        self.scope = Scope(main.file, problem, leaves, meanings)
        self.arguments += map(self._holds, self.scope.constraints(curve.domain))

    def prove(self, claim: Claim, refute: Callable[[Knowledge], Inequality]) -> str:
        hypotheses = [self._context.far.definition, *self.inverses]
        return self._context.main.file.prove(
            self._context.terms, hypotheses, claim, lambda known, _: refute(self.settled(known))
        )

    def settled(self, known: Knowledge) -> Knowledge:
        for name, value in self._reciprocals.items():
            known.script.replace(name, value, known.zero(minus(variable(name), value)))
            known.rewrite({name: value})
        return known

    def _holds(self, claim: Claim) -> str:
        matrix = mapped(claim.matrix, lambda p: exact.substitute(p, self._reciprocals))

        def refute(known: Knowledge) -> Inequality:
            if claim.kind == "nonzero":
                size = abs(entry(matrix, 0, 0)[()])
                return known.sign(constant(-size)) + number(size)
            if claim.kind != "psd":
                return known.violation
            if matrix[0] == 1:
                return known.violation + self._context.far.nonnegative(known, entry(matrix, 0, 0))
            return known.violation + _as_squares(matrix, [{key: Fraction(1)} for key in known.vector.values()])

        return self.prove(claim, refute)


def _as_squares(matrix: Matrix, v: list[Poly]) -> Inequality:
    """v' M v, for a PSD matrix of numbers."""
    rows, parts = [[entry(matrix, i, j).get((), Fraction(0)) for j in range(len(v))] for i in range(len(v))], []
    for k in range(len(v)):
        if (pivot := rows[k])[k]:
            parts.append(square(add(map(scale, pivot, v))) * (1 / pivot[k]))
            rows = [[x - row[k] * y / pivot[k] for x, y in zip(row, pivot, strict=True)] for row in rows]
    return total(parts)


def _hypotheses(main: Statements, domain: Record, reciprocals: list[str]) -> tuple[Scope, list[str]]:
    scope = main.words(reciprocals)
    return scope, [claim.formula.text for claim in (*map(scope.nonzero, reciprocals), *scope.constraints(domain))]


def _there_is(main: Statements, conditions: list[str], terms: list[str]) -> tuple[str, str]:
    names = " ".join(main.names[name] for name in main.problem["variables"])
    text = (f"∃ {names} : R,\n      " if names else "") + " ∧\n      ".join(conditions or ["True"])
    terms = terms if conditions else [*terms, "trivial"]
    return text, "⟨" + ",\n    ".join(terms) + "⟩" if len(terms) > 1 else terms[0]


def _only_curve(main: Statements) -> _Curve:
    objectives = list(filter(None, [main.problem["objective"]]))
    return _Curve(main.problem, main.certificate["witnesses"][0]["curve"], EVERYWHERE, objectives)


def feasible(main: Statements) -> tuple[str, str]:
    curve = _only_curve(main)
    point = _Point(_Context(main, {}, constant(-1), [curve]), curve)
    return _there_is(main, _hypotheses(main, EVERYWHERE, curve.reciprocals)[1], point.arguments)


def unbounded(main: Statements) -> tuple[str, str]:
    if "witnesses" not in main.certificate or main.problem["objective"][0] > 1:
        raise not_covered("the claim 'unbounded' for a design or for a matrix objective")
    curve, objective, sign = _only_curve(main), entry(main.problem["objective"], 0, 0), main.problem["sign"]
    excess, level = scale(sign, minus(objective, variable(_LEVEL))), main.spare_name("level")
    context = _Context(main, {_LEVEL: level}, curve.along(excess), [curve])
    point, (scope, conditions) = _Point(context, curve), _hypotheses(main, EVERYWHERE, curve.reciprocals)

    def reaches(within: Scope) -> Formula:
        low, high = (within.spelling.polynomial(objective), context.leaves[_LEVEL])[::sign]
        return compared(low, "≤", high)

    claim = Claim("psd", reaches(point.scope), scalar(point.scope.value(scale(-1, excess))))
    proof = point.prove(claim, lambda known: known.violation + context.far.negative(known))
    text, term = _there_is(main, [*conditions, reaches(scope).text], [*point.arguments, proof])
    return f"∀ {level} : R, {text}", f"fun {level} => {term}"


def refuted(main: Statements) -> tuple[str, str]:
    problem, witnesses, texts = main.problem, main.certificate["witnesses"], []
    homes = {k: domain for domain in problem["domains"] for k in domain["requirements"]}
    for k, matrix in enumerate(matrices := problem["requirements"]):
        scope, hypotheses = _hypotheses(main, homes[k], reciprocals_in(problem, homes[k], [matrix]))
        texts.append(main.quantified(hypotheses, scope.psd(matrix).formula.text))
    texts += (main.quantified([], main.words().zero(p).formula.text) for p in problem["parameter_equalities"])
    labels, free = [f"requirement'{k}" for k in range(len(texts))], {x: main.names[x] for x in problem["parameters"]}
    numbers, top = [one["requirement"] for one in witnesses], max((one["power"] for one in witnesses), default=0)
    curves = [_Curve(problem, one["curve"], homes[k], [matrices[k]]) for one, k in zip(witnesses, numbers, strict=True)]
    forms = [_Forms(problem, witness, curve) for witness, curve in zip(witnesses, curves, strict=True)]
    multiples = _multiples(main)
    parts = [raised(one.value, top - one.power) for one in forms]
    parts += (raised(scale(c, problem["parameter_equalities"][k]), top) for k, c in multiples)
    context = _Context(main, free, add(parts), curves)
    points = [_Point(context, curve) for curve in curves]
    claims = [
        replace(point.scope.psd(matrices[k]), proof=f"({' '.join([labels[k], *point.arguments])})")
        for k, point in zip(numbers, points, strict=True)
    ]
    for k, _ in multiples:
        zero = Scope(main.file, problem, context.leaves, {}).zero(problem["parameter_equalities"][k])
        claims.append(replace(zero, proof=f"({labels[len(matrices) + k]}{' 0' * len(problem['variables'])})"))

    def refute(known: Knowledge, _: object) -> Inequality:
        for point in points:
            point.settled(known)
        reasons = [one.reason(known) * context.far.power(known, top - one.power) for one in forms]
        reasons += (
            known.zero(problem["parameter_equalities"][k]).times(raised(constant(c), top)) for k, c in multiples
        )
        return total(reasons) + context.far.negative(known)

    claims += [context.far.definition, *(claim for point in points for claim in point.inverses)]
    term, names = main.file.prove(context.terms, claims, None, refute), " ".join(free.values())
    text = (f"∀ {names} : R,\n    " if names else "") + "¬ (" + " ∧\n    ".join(f"({x})" for x in texts) + ")"
    pattern = f"⟨{', '.join(labels)}⟩" if len(labels) > 1 else labels[0]
    return text, f"fun {names} {pattern} => {term}"


def _multiples(main: Statements) -> list[tuple[int, Fraction]]:
    """Of the equalities in the parameters."""
    listed, parameters = main.certificate["multiples"], set(main.problem["parameters"])
    keys = (key for one in listed for key in main.problem["parameter_equalities"][one["equality"]])
    if not all(map(parameters.issuperset, keys)):
        raise not_covered("a refutation that compares the coefficients of an identity")
    return [(one["equality"], exact.number(one["multiplier"])) for one in listed if not one["monomial"]]


class _Forms:
    """A witness's weighted sum of v' T v along its curve. The weights are for T without its denominators."""

    def __init__(self, problem: Record, witness: Record, curve: _Curve) -> None:
        matrix, factor = problem["requirements"][witness["requirement"]], Fraction(1)
        self._matrix, self.power = mapped(matrix, curve.along), witness["power"]
        for name, q in reversed(problem["reciprocals"].items()):
            if exponent := clearing_power(matrix, name, q):
                factor, matrix = factor * curve.along(q)[()] ** exponent, cleared(matrix, {name: q})
        vectors = (list(map(exact.number, vector)) for vector in witness["vectors"])
        self._pairs = [(v, factor * exact.number(text)) for v, text in zip(vectors, witness["weights"], strict=True)]
        entries = self._matrix[1].items()
        self.value = add(scale(w * v[i] * v[j] * (1 + (i != j)), p) for v, w in self._pairs for (i, j), p in entries)

    def reason(self, known: Knowledge) -> Inequality:
        return total(known.form(self._matrix, dict(enumerate(map(constant, v)))) * w for v, w in self._pairs)
