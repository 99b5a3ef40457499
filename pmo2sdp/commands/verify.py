"""Opens a certificate, has the checker check it, and compares its problem with the user's."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from pmo2sdp.checker import exact, proof
from pmo2sdp.checker.arithmetic import counting
from pmo2sdp.errors import Error, excerpt, located
from pmo2sdp.files import FilePath, Record, read_record
from pmo2sdp.rounding import safe_float, safe_text

if TYPE_CHECKING:
    from pmo2sdp.model.problem import Problem

_VERSION = 3
_DIGITS = 12  # of a bound in the message
_DAMAGE = (KeyError, IndexError, TypeError, ValueError, AttributeError, ArithmeticError, StopIteration)


@dataclass(frozen=True)
class Verification:
    valid: bool
    message: str
    claim: str | None = None
    bound: float | None = None
    exact_bound: str | None = None

    def report(self) -> Record:
        return {**vars(self), "version": 1}

    def __bool__(self) -> bool:
        return self.valid

    def __repr__(self) -> str:
        return f"{'valid' if self.valid else 'INVALID'}: {self.message}"


def verify(certificate: FilePath, problem: Problem | FilePath | None = None) -> Verification:
    """Check a certificate in exact arithmetic and, given a problem, that it is about that problem.

    >>> problem = pmo.Problem(minimize="x^4 - x")
    >>> result = pmo.solve(problem, certificate="proof.json")
    >>> pmo.verify("proof.json", problem).valid
    True
    """
    expected = None
    if problem is not None:
        from pmo2sdp.model.codec import encode_problem
        from pmo2sdp.readers import form_of

        expected = encode_problem(form_of(problem))
    with located(certificate):
        record = read_certificate(certificate)
        try:
            if expected and (parts := _differences(record["problem"], expected)):
                return Verification(False, f"The certificate is about another problem: its {parts[0]} differs.")
            proof.check(record)
            return _accepted(record)
        except proof.Invalid as error:
            return Verification(False, f"The certificate proves nothing: {error}.")
        except _DAMAGE as error:
            raise Error(f"the certificate is damaged ({type(error).__name__}: {excerpt(error)})") from None


def read_certificate(path: FilePath) -> Record:
    return read_record(path, "certificate", _VERSION)


def _accepted(record: Record) -> Verification:
    problem, claim, bound = record["problem"], record["claim"], Fraction(record["bound"])
    without_bound = {
        "infeasible": "No point is feasible.",
        "feasible": "The point in the certificate is feasible.",
        "unbounded": "The objective has no bound on the feasible set.",
        "refuted": "No parameters satisfy require." if problem["parameters"] else "The requirements do not hold.",
    }
    if claim in without_bound:
        return Verification(True, without_bound[claim], claim)
    # A minimum is bounded from below by a proof, and from above by parameters that work.
    side = -1 if (problem["sense"] == "min") == (claim == "bound") else 1
    limit = f"at {'least' if side < 0 else 'most'} {safe_text(bound, side, _DIGITS)}"
    if claim == "bound":
        message = f"The objective is {limit} at every feasible point."
    else:
        whose = " for the certificate's parameters" if problem["parameters"] else ""
        gain = "" if problem["objective"] is None else f", which make the objective {limit}"
        message = f"The requirements hold at every feasible point{whose}{gain}."
    rounded = safe_float(bound, side)
    return Verification(True, message, claim, rounded if math.isfinite(rounded) else None, record["bound"])


def _differences(first: Record, second: Record) -> list[str]:
    """The order and the scale of constraints do not matter."""
    if first == second:
        return []

    @counting(proof.allowance({"first": first, "second": second}))
    def parts(problem: Record) -> Record:
        parsed = proof.statement(problem)

        def zeros(listed: list[exact.Poly]) -> frozenset[Any]:
            both_signs = ((p, exact.scale(-1, p)) for p in listed)
            return frozenset(frozenset(exact.direction(exact.scalar(q)) for q in pair) for pair in both_signs)

        def constraints(holder: Record) -> tuple[Any, Any]:
            return frozenset(map(exact.direction, holder["inequalities"])), zeros(holder["equalities"])

        is_matrix = parsed["objective"] is not None and parsed["objective"][0] > 1
        homes = ((k, constraints(domain)) for domain in parsed["domains"] for k in domain["requirements"])
        requirements = {(exact.direction(parsed["requirements"][k]), domain) for k, domain in homes}
        return {
            "objective": (parsed["objective"], parsed["logdet"], parsed["sign"], is_matrix and parsed["wants_largest"]),
            "subject_to": constraints(parsed),
            "require": (requirements, zeros(parsed["parameter_equalities"])),
            "list of parameters": set(problem["parameters"]),
            "list of binary variables": set(parsed["binary"]),
            "list of angles": set(parsed["circles"]),
            "list of denominators": parsed["reciprocals"],
        }

    ours = parts(second)
    return [name for name, part in parts(first).items() if part != ours[name]]
