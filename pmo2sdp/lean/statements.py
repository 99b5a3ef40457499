"""The theorem `main` for each claim of a certificate: its statement in the user's names, and its proof."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any

from pmo2sdp.checker import exact
from pmo2sdp.checker.exact import ONE, Matrix, Poly, Record, add, entry, mapped, multiply, scalar, scale
from pmo2sdp.checker.statement import cleared, clearing_power, statement
from pmo2sdp.lean.claims import Claim, Scope, Theorems, reciprocals_in
from pmo2sdp.lean.formulas import Formula, compared, identifiers, rational
from pmo2sdp.lean.identity import contradiction, contradiction_by_cases
from pmo2sdp.lean.inequalities import Inequality, constant, even_terms, minus, not_covered, product, square, variable
from pmo2sdp.lean.knowledge import Knowledge

Refute = Callable[[Knowledge, list[Any]], Inequality]

EVERYWHERE: Record = {"inequalities": [], "equalities": []}
_CEILING = "\0t"  # no user's name: the number above all eigenvalues


class Statements:
    """Each method gives a statement and its proof."""

    def __init__(self, certificate: Record) -> None:
        self.certificate, self.file, record = certificate, Theorems(), certificate["problem"]
        self.problem = statement(record) | {key: record[key] for key in ("variables", "parameters")}
        if self.problem["logdet"] is not None:
            raise not_covered("'logdet', since an ordered field has no logarithm")
        self.names = identifiers([*record["variables"], *record["parameters"]])
        self._fixed: dict[str, Formula] = {}  # the parameters
        self._values: dict[str, Poly] = {}

    def scope(self, reciprocals: Sequence[str], extra: dict[str, str] | None = None) -> tuple[Scope, dict[str, str]]:
        """In which each variable is free. With it, a Lean term for each."""
        context = {name: self.names[name] for name in self.problem["variables"]} | (extra or {})
        leaves = {name: Formula(text, f"(.var {k})") for k, (name, text) in enumerate(context.items())}
        leaves = {name: Formula(self.names[name], "") for name in self.problem["parameters"]} | self._fixed | leaves
        for name in reciprocals:
            spelling = Scope(self.file, self.problem, leaves, {}).spelling
            denominator = spelling.polynomial(self.problem["reciprocals"][name])
            leaves[name] = Formula(f"{denominator.within(3)}⁻¹", f"(.var {len(context)})")
            context[name] = leaves[name].text
        return Scope(self.file, self.problem, leaves, self._values), context

    def words(self, reciprocals: Sequence[str] = ()) -> Scope:
        """For the statement alone. The data that it spells go nowhere."""
        return Scope(Theorems(), self.problem, self.scope(reciprocals)[0].leaves, {})

    def spare_name(self, name: str) -> str:
        """For a variable that the statement adds."""
        return identifiers([*self.names, name])[name]

    def quantified(self, hypotheses: Sequence[str], conclusion: str, extra: Sequence[str] = ()) -> str:
        names = " ".join([*(self.names[name] for name in self.problem["variables"]), *extra])
        lines = [*(f"{text} →" for text in hypotheses), conclusion]
        return "\n      ".join([f"∀ {names} : R,", *lines] if names else lines)

    def _for_all(
        self,
        domain: Record,
        targets: Sequence[Matrix],
        conclude: Callable[[Scope], list[Claim | None]],
        refute: Refute,
        extra: dict[str, str] | None = None,
    ) -> tuple[str, str]:
        """`conclude` gives further hypotheses, and last the conclusion, which is None for False."""
        reciprocals = reciprocals_in(self.problem, domain, targets)
        scope, context = self.scope(reciprocals, extra)
        *further, conclusion = conclude(scope)
        stated = [*map(scope.nonzero, reciprocals), *scope.constraints(domain), *filter(None, further)]
        labels = [f"hypothesis'{k}" for k in range(len(stated))]
        hypotheses = [replace(claim, proof=label) for claim, label in zip(stated, labels, strict=True)]
        hypotheses[: len(reciprocals)] = map(scope.inverse, reciprocals, labels)
        term = self.file.prove(context, hypotheses, conclusion, refute)
        bound = [*(text for name, text in context.items() if name not in reciprocals), *labels]
        premises, goal = [claim.formula.text for claim in stated], conclusion.formula.text if conclusion else "False"
        text = self.quantified(premises, goal, list((extra or {}).values()))
        return text, f"(fun {' '.join(bound)} => {term})" if bound else term

    def _refute(self, known: Knowledge, _: object = None) -> Inequality:
        if self.certificate["version"] > 1 and "cases" in self.certificate:
            first, *rest = self.certificate["cases"]
            first = first | {"steps": self.certificate["steps"] + first["steps"]}
            return contradiction_by_cases(known, iter([first, *rest]))
        return contradiction(known, self.certificate)

    def infeasible(self) -> tuple[str, str]:
        targets = list(filter(None, [self.problem["objective"]]))
        return self._for_all(EVERYWHERE, targets, lambda _: [None], self._refute)

    def bound(self) -> tuple[str, str]:
        objective, sign = self.problem["objective"] or scalar({}), self.problem["sign"]
        bound, size = exact.number(self.certificate["bound"]), objective[0]
        has_ceiling = size > 1 and self.problem["wants_largest"]

        def beyond(scope: Scope, matrix: Matrix, side: int, level: Poly) -> Claim:
            """side * (matrix - level) is PSD."""
            written = scope.spelling.polynomial(level)
            if matrix[0] > 1:
                formula = scope.spelling.eigenvalues(matrix, side, written)
            else:
                low, high = (written, scope.spelling.polynomial(entry(matrix, 0, 0)))[::side]
                formula = compared(low, "≤", high)
            entries = matrix[1] | {(k, k): minus(entry(matrix, k, k), level) for k in range(matrix[0])}
            return Claim("psd", formula, mapped((matrix[0], entries), partial(scale, side)))

        def conclude(scope: Scope) -> list[Claim | None]:
            if not has_ceiling:
                return [beyond(scope, objective, sign, constant(bound))]
            t = variable(_CEILING)
            return [beyond(scope, objective, -sign, t), beyond(scope, scalar(t), sign, constant(bound))]

        def refute(known: Knowledge, facts: list[Any]) -> Inequality:
            known.bound = sign * bound
            if has_ceiling:  # without an epigraph step, the first diagonal entry serves as the target
                known.ceiling, known.violation = (_CEILING, known.violation), known.violation + facts[-1].form({0: ONE})
                if sign < 0:
                    known.script.move(_CEILING, Fraction(-1), {})
                    known.rewrite({_CEILING: scale(-1, variable(_CEILING))})
            return self._refute(known)

        extra = {_CEILING: self.spare_name("t")} if has_ceiling else None
        return self._for_all(EVERYWHERE, [objective], conclude, refute, extra)

    def requirements(self) -> tuple[str, str]:
        problem, lines, parts = self.problem, [], []
        for name in problem["parameters"]:
            value = rational(number := exact.number(self.certificate["parameters"][name]))
            self._fixed[name] = Formula(self.names[name], self.file.definitions.named("Expr", value.data))
            self._values[name] = constant(number)
            lines.append(f"let {self.names[name]} : R := {value.text}")
        if problem["objective"] is not None:
            cost = self.scope([])[0].spelling.polynomial(entry(problem["objective"], 0, 0))
            claim = Claim("zero", compared(cost, "=", rational(exact.number(self.certificate["bound"]))), scalar({}))
            parts.append((claim.formula.text, self.file.prove({}, [], claim, _is_plain)))
        for p in problem["parameter_equalities"]:
            scope, context = self.scope([])
            term, names = self.file.prove(context, [], claim := scope.zero(p), _is_plain), " ".join(context.values())
            parts.append((self.quantified([], claim.formula.text), f"(fun {names} => {term})" if names else term))
        homes = {k: domain for domain in problem["domains"] for k in domain["requirements"]}
        for k, matrix in enumerate(problem["requirements"]):
            parts.append(self._for_all(homes[k], [matrix], partial(_is_psd, matrix), partial(self._refute_entry, k)))
        texts, terms = zip(*parts, strict=True)
        lines.append(" ∧\n    ".join(f"({text})" for text in texts))
        proof = "⟨" + ",\n    ".join(terms) + "⟩" if len(terms) > 1 else terms[0]
        return "\n    ".join(lines), proof

    def _refute_entry(self, k: int, known: Knowledge, _: object) -> Inequality:
        group, part = next(pair for pair in self._parts() if k in pair[0])
        known.target, matrices = group.index(k), self.problem["requirements"]
        first = sum(matrices[other][0] for other in group[: known.target])
        known.vector = {first + row: name for row, name in known.vector.items()}
        matrix = matrices[k]
        for name, q in reversed(self.problem["reciprocals"].items()):
            if power := clearing_power(matrix, name, q):
                _clear(known, name, q, power)
                matrix = cleared(matrix, {name: q})
        return contradiction(known, part | {"claim": "requirements"})

    def _parts(self) -> list[tuple[list[int], Record]]:
        certificate, groups = self.certificate, [domain["requirements"] for domain in self.problem["domains"]]
        if certificate["version"] > 2 and "parts" in certificate:
            return [(part["requirements"], part) for part in certificate["parts"]]
        parts = certificate["parts"] if "domains" in certificate["problem"] else [certificate]
        return list(zip(groups, parts, strict=True))


def _is_psd(matrix: Matrix, scope: Scope) -> list[Claim | None]:
    return [scope.psd(matrix)]


def _is_plain(known: Knowledge, _: object) -> Inequality:
    """For an equality whose two sides are the same polynomial."""
    return known.violation


def _clear(known: Knowledge, name: str, q: Poly, power: int) -> None:
    """Multiplies the violation by that power of the denominator, and cancels the reciprocal."""
    unit = multiply(q, w := variable(name))
    zero = known.zero(minus(unit, ONE))
    if power % 2:
        positive = product([even_terms(q)] * power)
    else:

        def refute(_: object, vanishes: Inequality) -> Inequality:
            return vanishes * square(w) + even_terms(ONE) + zero.times(add([unit, ONE]))

        positive = product([known.script.sign(multiply(q, q), refute, is_strict=True)] * (power // 2))
    powers, quotients = [ONE], [Poly()]  # of q, and (1 - (w q)^k) / (w q - 1)
    for _ in range(power):
        powers.append(multiply(powers[-1], q))
        quotients.append(minus(multiply(quotients[-1], unit), ONE))
    terms = ((key.count(name), {tuple(x for x in key if x != name): c}) for key, c in known.violation.value.items())
    multiplier = add(multiply(multiply(term, powers[power - k]), quotients[k]) for k, term in terms)
    known.violation = known.script.derive(known.violation * positive + zero.times(multiplier))
