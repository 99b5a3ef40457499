"""Claims that points or curves show. A curve has a polynomial in t for each variable, and a point is a constant one."""

from __future__ import annotations

from fractions import Fraction

from pmo2sdp import limits
from pmo2sdp.checker import exact
from pmo2sdp.checker.arithmetic import inverse, spend, times
from pmo2sdp.checker.exact import Matrix, Poly, Record, add, entry, mapped, multiply, require, scale
from pmo2sdp.checker.statement import facts_for_witnesses
from pmo2sdp.checker.steps import Facts

CLAIMS = ("feasible", "unbounded", "refuted")

_T = "the curve's t"


def check_witnesses(certificate: Record) -> None:
    problem, domains = facts_for_witnesses(certificate)
    has_numbers = exact.number(certificate["bound"]) or certificate["parameters"]
    require(not has_numbers, "this claim has no bound or parameters")
    require(bool(problem["requirements"]) == (certificate["claim"] == "refuted"), "the claim does not fit the problem")
    if certificate["claim"] == "refuted":
        _check_refutation(certificate, problem, domains)
        return
    (witness,) = certificate["witnesses"]
    (target,) = _targets_along(witness["curve"], domains[0])
    if certificate["claim"] == "unbounded":
        ceiling = _in_t(witness["ceiling"]) if problem["wants_largest"] else _along(witness["vector"], target)
        require(any(ceiling) and _leading(ceiling) < 0, "the objective does not fall without end along the curve")
        spend(target[0])
        gap = mapped(target, lambda p: scale(-1, p))
        gap[1].update({(i, i): add([ceiling, entry(gap, i, i)]) for i in range(target[0])})
        require(not problem["wants_largest"] or _ends_up_psd(gap), "the ceiling does not stay above the objective")


def _check_refutation(certificate: Record, problem: Record, domains: list[Facts]) -> None:
    """Each part of the sum is a function of the parameters that is not negative if they work."""
    pairs = zip(problem["domains"], domains, strict=True)
    homes = {k: (facts, own) for domain, facts in pairs for own, k in enumerate(domain["requirements"])}
    parameters, parts = set(certificate["problem"]["parameters"]), []
    for witness in certificate["witnesses"]:
        facts, own = homes[exact.index(witness["requirement"], len(homes))]
        target, power = _targets_along(witness["curve"], facts, parameters)[own], exact.index(witness["power"], 2**62)
        for vector, text in zip(witness["vectors"], witness["weights"], strict=True):
            along, weight = _along(vector, target), exact.number(text)
            is_highest = all(key.count(_T) <= power for key in along)
            require(weight >= 0 and is_highest, "a weight is negative, or a power too low")
            leading = {tuple(x for x in key if x != _T): c for key, c in along.items() if key.count(_T) == power}
            parts.append(scale(weight, leading))
    for multiple in certificate["multiples"]:
        equalities = problem["parameter_equalities"]
        equality = equalities[exact.index(multiple["equality"], len(equalities))]
        monomial = exact.monomial(multiple["monomial"])
        spend(len(equality))
        own_terms = (key for key in equality if tuple(name for name in key if name not in parameters) == monomial)
        coefficient = {tuple(name for name in key if name in parameters): equality[key] for key in own_terms}
        parts.append(scale(exact.number(multiple["multiplier"]), coefficient))
    total = add(parts)
    require(total.keys() == {()} and total[()] < 0, "the witnesses do not add up to a negative number")


def _targets_along(curve: Record, facts: Facts, parameters: set[str] | frozenset[str] = frozenset()) -> list[Matrix]:
    """The curve must be feasible for every large t."""
    values = {name: _in_t(numbers) for name, numbers in curve.items()}
    has_all_variables = _T not in facts.names and values.keys() == facts.names - parameters
    require(has_all_variables, "a curve has other names than the variables")
    for known in facts.known.values():
        along = mapped(known, lambda p: exact.substitute(p, values))
        require(all(set(key) <= {_T} for p in along[1].values() for key in p), "a constraint holds a parameter")
        require(_ends_up_psd(along), "a point or a curve is not feasible")
    return [mapped(target, lambda p: exact.substitute(p, values)) for target in facts.targets]


def _in_t(numbers: list[str]) -> Poly:
    if not isinstance(numbers, list):
        raise ValueError("a curve is not a list of numbers")
    limits.require_at_most(len(numbers), 2 * limits.DEGREE, "the degree")
    return add({(_T,) * k: exact.number(text)} for k, text in enumerate(numbers))


def _along(texts: list[str], matrix: Matrix) -> Poly:
    vector = [exact.number(text) for text in texts]
    require(len(vector) == matrix[0], "a vector has the wrong length")
    return add(scale(times(times(vector[i], vector[j]), 1 + (i != j)), p) for (i, j), p in matrix[1].items())


def _leading(p: Poly) -> Fraction:
    return p[max(p, key=len)] if p else Fraction(0)


def _ends_up_psd(matrix: Matrix) -> bool:
    """Symmetric elimination, in the order in which t lies above every number. Only a constant pivot divides."""
    size, entries = matrix
    for k in range(size):
        spend(1 + len(entries))
        pivot, beside = entries.get((k, k), {}), {j: p for (i, j), p in entries.items() if i == k != j and p}
        if _leading(pivot) < 0 or (beside and not pivot):
            return False
        entries = {place: p for place, p in entries.items() if place[0] > k}
        if beside and any(pivot):
            entries = {place: multiply(p, pivot) for place, p in entries.items()}
        share = -1 if any(pivot) or not beside else -inverse(pivot[()])
        for i, j in ((i, j) for i in beside for j in beside if i <= j):
            entries[i, j] = add([entries.get((i, j), {}), scale(share, multiply(beside[i], beside[j]))])
    return True
