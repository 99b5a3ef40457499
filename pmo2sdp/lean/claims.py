"""One implication between claims, as a theorem that the checker in `source/Claims.lean` proves."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from pmo2sdp.checker import exact
from pmo2sdp.checker.exact import ONE, Matrix, Poly, Record, entry, mapped, multiply, scalar, scale
from pmo2sdp.lean.formulas import Formula, Spelling, compared, is_binary
from pmo2sdp.lean.inequalities import Equality, Inequality, Psd, minus, square, variable
from pmo2sdp.lean.knowledge import Knowledge
from pmo2sdp.lean.script import Definitions, Script

NIL = Formula("0", "(.nat 0)")


@dataclass(frozen=True)
class Claim:
    kind: str  # psd, zero, nonzero or binary
    formula: Formula
    matrix: Matrix  # what it is about, in the variables of the theorem
    proof: str = ""  # a Lean term, if it is a hypothesis

    @property
    def value(self) -> Poly:
        return entry(self.matrix, 0, 0)

    def assume(self, known: Knowledge) -> Any:
        """Lean has it as a hypothesis."""
        script, x = known.script, self.value
        found: Inequality | Equality | Psd
        if self.kind == "psd":
            found = script.assumed(x) if self.matrix[0] == 1 else script.assumed_psd(self.matrix)
        else:
            found = script.assumed_zero(minus(x, multiply(x, x)) if self.kind == "binary" else x)
        known.learn(found)
        return found


class Scope:
    """What the names of a problem mean in one theorem: a variable, or a number."""

    def __init__(self, file: Theorems, problem: Record, leaves: dict[str, Formula], values: dict[str, Poly]) -> None:
        self.file, self.problem, self._values = file, problem, values
        self.leaves = leaves
        self.spelling = Spelling(file.definitions, leaves, problem["parameters"])

    def value(self, p: Poly) -> Poly:
        return exact.substitute(p, self._values)

    def psd(self, matrix: Matrix) -> Claim:
        return Claim("psd", self.spelling.psd(matrix), mapped(matrix, self.value))

    def zero(self, p: Poly) -> Claim:
        return Claim("zero", compared(self.spelling.polynomial(p), "=", NIL), scalar(self.value(p)))

    def inverse(self, name: str, nonzero: str) -> Claim:
        """The denominator times its reciprocal is 1, by that proof that the denominator is not 0."""
        q = self.problem["reciprocals"][name]
        formula = Formula("", f"(.eq (.mul {self.spelling.polynomial(q).data} {self.leaves[name].data}) (.nat 1))")
        value = self.value(minus(multiply(q, variable(name)), ONE))
        return Claim("zero", formula, scalar(value), f"(Field.mul_inv_cancel {nonzero})")

    def nonzero(self, name: str) -> Claim:
        q = self.problem["reciprocals"][name]
        return Claim("nonzero", compared(self.spelling.polynomial(q), "≠", NIL), scalar(self.value(q)))

    def constraints(self, domain: Record) -> list[Claim]:
        problem, found = self.problem, []
        for name in problem["binary"]:
            found.append(Claim("binary", is_binary(self.leaves[name]), scalar(self.value(variable(name)))))
        found += (
            self.zero({(c, c): Fraction(1), (s, s): Fraction(1), (): Fraction(-1)}) for c, s in problem["circles"]
        )
        for holder in (problem, domain):
            found += [*map(self.psd, holder["inequalities"]), *map(self.zero, holder["equalities"])]
        return found


def reciprocals_in(problem: Record, domain: Record, targets: Sequence[Matrix]) -> list[str]:
    """Those that stand in the targets or the constraints, directly or through a denominator."""
    matrices = [*targets, *problem["inequalities"], *domain["inequalities"]]
    polynomials = [*problem["equalities"], *domain["equalities"], *(p for _, own in matrices for p in own.values())]
    used = {name for p in polynomials for key in p for name in key}
    for name, denominator in reversed(problem["reciprocals"].items()):
        used.update(*denominator if name in used else ())
    return [name for name in problem["reciprocals"] if name in used]


class Theorems:
    """All that stands between the shared part of a file and `main`."""

    def __init__(self) -> None:
        self.definitions = Definitions()
        self._count = 0

    def prove(
        self,
        context: Mapping[str, str],
        hypotheses: Sequence[Claim],
        conclusion: Claim | None,
        refute: Callable[[Knowledge, list[Any]], Inequality],
    ) -> str:
        """A Lean term for the conclusion, or for False. `context` has a Lean term for each variable.

        `refute` gets what is known if the conclusion fails, and the fact for each hypothesis.
        """
        known = Knowledge(script := Script(self.definitions))
        primes = [script.primes[script.declare(name)] for name in context]
        facts = [claim.assume(known) for claim in reversed(hypotheses)][::-1]
        vector = _suppose_failure(known, conclusion) if conclusion else []
        for claim, zero in zip(hypotheses, facts, strict=True):
            if claim.kind == "binary":
                for side in (claim.value, minus(ONE, claim.value)):
                    known.conclude(square(side) + zero.above)
        refutation = script.closed(refute(known, facts))
        listed = self.definitions.listed("Claim", [claim.formula.data for claim in hypotheses])
        data = f"⟨{primes}, {vector}, {listed}, {conclusion.formula.data if conclusion else '.false'}, {refutation}⟩"
        name, self._count = f"valid{self._count}", self._count + 1
        theorem = self.definitions.named("Theorem", data)
        self.definitions.lines.append(f"theorem {name} : {theorem}.isValid := by decide +kernel")
        arguments = [f"[{', '.join(context.values())}]", "rfl", *(claim.proof for claim in hypotheses)]
        return f"(Checker.Theorem.holds (R := R) Certificate.{name} {' '.join(arguments)})"


def _suppose_failure(known: Knowledge, conclusion: Claim) -> list[int]:
    """Gives the primes of the vector, for a matrix."""
    script, x = known.script, conclusion.value
    if conclusion.kind == "nonzero":
        replace(conclusion, kind="zero").assume(known)
    elif conclusion.kind != "psd":
        x = minus(x, multiply(x, x)) if conclusion.kind == "binary" else x
        known.violation = script.assumed(multiply(x, x))
    elif conclusion.matrix[0] == 1:
        known.violation = script.assumed(scale(-1, x))
    else:
        known.violation, names = script.assumed_not_psd(conclusion.matrix)
        known.vector = {k: (name,) for k, name in enumerate(names)}
        return [script.primes[name] for name in names]
    return []
