"""The solution files of CSDP, DSDP, SDPA and MOSEK, told apart by content."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from pmo2sdp import limits
from pmo2sdp.arrays import Array, joined
from pmo2sdp.backends.files.sdpa import Structure
from pmo2sdp.backends.files.tables import Lines, read_numbers, read_table, refuse_rows, repeats
from pmo2sdp.conic.program import ConicProgram, ConicSolution, SolverStatus, lower_by_columns, scattered
from pmo2sdp.errors import Error
from pmo2sdp.files import FilePath, parse_json, read_ascii

OTHER_PROGRAM = "the solution belongs to another program"
_CUT = "the file is cut off"
_NUMBER = re.compile(rb"[-+]?(\d*)\.(\d+)")
_JSON_ERRORS = (KeyError, TypeError, ValueError, AttributeError, OverflowError)
_FLOAT_DIGITS = 17  # all that a float has
_MOSEK_TEXT_DIGITS = 14  # in its .sol files
_DSDP_DIGITS = 20  # DSDP prints more than this and CSDP fewer, in files that look alike otherwise


@dataclass(frozen=True, eq=False)
class SolutionFile:
    solution: ConicSolution  # its status is `solved`: only residuals can say more
    slack: Array | None  # X(y) as the solver had it
    digits: int
    admitted: tuple[float, float] = (0.0, 0.0)  # the errors in the constraints and the objective that the file states


def read_solution(path: FilePath, program: ConicProgram) -> SolutionFile:
    """`program` is the one in the file that the solver was given."""
    data = read_ascii(path, limits.PROGRAM_FILE_BYTES)
    head = data[:4096].lstrip().upper()
    if not head:
        raise Error("the file is empty")
    if head.startswith(b"{") and b'"' in head:
        return _read_mosek_json(data, program)
    if b"SOLUTION STATUS" in head:
        return _read_mosek_text(data.upper(), program)
    if re.match(rb"[-+.\d]", head) and b"SDPA" not in head:
        return _read_csdp(data, program)
    if re.search(rb"(?i)phase\.value|xvec|sdpa start", data):
        return _read_sdpa(data.lower(), program)
    raise Error("this is not a solution file of CSDP, SDPA, DSDP or MOSEK")


def _require_length(values: Array, length: int, what: str) -> Array:
    if len(values) != length:
        cut = f"{_CUT}, or " if len(values) < length else ""
        raise Error(f"it has {len(values)} {what} where the program has {length}: {cut}{OTHER_PROGRAM}")
    return values


def _digits(*samples: bytes) -> int:
    """The significant digits of the shortest-printed part."""
    counts = [[len((whole + rest).lstrip(b"0")) for whole, rest in _NUMBER.findall(text[:20000])] for text in samples]
    return min((max(found) for found in counts if any(found)), default=_FLOAT_DIGITS)


def _read_csdp(data: bytes, program: ConicProgram) -> SolutionFile:
    """DSDP writes the same layout, with more digits."""
    lines = Lines(data)
    first = lines.require("the variables")
    primal = _require_length(read_numbers(first, lines.number), program.variables, "variables on its first line")
    body, line = lines.rest(), lines.number + 1
    side, block, row, column, value = read_table(body, 4, line)
    refuse_rows((side != 1) & (side != 2), body, line, "a line must start with 1 for the slack or 2 for the dual")
    places = Structure.of(program).places(block, row, column, body, line, f": {OTHER_PROGRAM}")
    refuse_rows(repeats(places, side), body, line, "this entry is given twice")
    slack, dual = (scattered(value[side == k], places[side == k], program.starts[-1]) for k in (1, 2))
    last_words = body[-200:].split()[-6::5]
    exponents = [len(word.lower().partition(b"e")[2]) for word in last_words]
    mid_number = not body[-1:].isspace() and len(exponents) == 2 and exponents[1] < min(exponents[0], 3)
    # Both solvers stay inside the cone, so a whole file has the last diagonal entry of the dual.
    if mid_number or not (places[side == 2] == program.starts[-1] - 1).any():
        last_line = data.rstrip().count(b"\n") + 1
        raise Error(f"line {last_line}: the dual matrix is not whole: {_CUT}, or {OTHER_PROGRAM}")
    digits = _digits(first, body[-20000:])
    writer = "dsdp" if digits > _DSDP_DIGITS else "csdp"
    solution = ConicSolution(writer, SolverStatus.SOLVED, primal, dual, np.zeros(0))
    return SolutionFile(solution, slack, digits)


def _read_sdpa(data: bytes, program: ConicProgram) -> SolutionFile:
    if b"phase.value" not in data:
        raise Error(f"there is no phase.value line: SDPA did not finish, or {_CUT}")
    sections = []
    for name in ("xVec", "xMat", "yMat"):
        found = re.search(name.lower().encode() + rb"\s*=\s*(\{[-+.,{}\se\d]*)", data)
        text = found[1][: found[1].rfind(b"}") + 1] if found else b""
        if not found or not text or text.count(b"{") != text.count(b"}"):
            raise Error(f"{name} is missing or not whole: {_CUT}, or SDPA gave no finite numbers")
        sections.append((text, read_numbers(text, data.count(b"\n", 0, found.start()) + 1)))
    sizes = program.sizes[program.sizes > 1]
    scalars = len(program.sizes) - len(sizes)
    full_starts = np.cumsum(sizes**2) - sizes**2
    blocks = zip(full_starts, sizes, strict=True)
    lower = [start + np.ravel_multi_index(np.tril_indices(n), (n, n)) for start, n in blocks]
    picks = joined([*lower, (sizes**2).sum() + np.arange(scalars)])
    primal = _require_length(sections[0][1], program.variables, "variables")
    slack, dual = (_require_length(v, (sizes**2).sum() + scalars, "matrix entries")[picks] for _, v in sections[1:])
    solution = ConicSolution("sdpa", SolverStatus.SOLVED, primal, dual, np.zeros(0))
    stated = (re.search(side + rb"\.feas\.error *= *\+?(\d\.\d+e[-+]\d{1,3})\s", data) for side in (b"p", b"d"))
    in_constraints, in_objective = (float(match[1]) if match else 0.0 for match in stated)
    return SolutionFile(solution, slack, _digits(*(text for text, _ in sections)), (in_constraints, in_objective))


def _from_mosek(
    program: ConicProgram, primal: Array, duals: Array, activity: Array | None, digits: int
) -> SolutionFile:
    """MOSEK lists our CBF file's equalities, its scalar rows, and then its blocks in svec form."""
    _require_length(primal, program.variables, "variables")
    rows, scalars = len(program.constants), np.count_nonzero(program.sizes == 1)
    _require_length(duals, rows + program.starts[-1], "dual values of conic constraints")
    if activity is not None:
        _require_length(activity, len(duals), "activities of conic constraints")
    places = np.roll(lower_by_columns(program), scalars)

    def unscaled(values: Array) -> Array:
        return np.asarray(scattered(values[rows:], places, len(places)) / np.sqrt(program.multiplicity))

    solution = ConicSolution("mosek", SolverStatus.SOLVED, primal, unscaled(duals), duals[:rows])
    return SolutionFile(solution, None if activity is None else unscaled(activity), digits)


def _read_mosek_json(data: bytes, program: ConicProgram) -> SolutionFile:
    def lower_keys(table: dict[str, Any]) -> dict[str, Any]:
        return {key.strip().lower(): value for key, value in table.items()}

    record = parse_json(data.decode())
    try:
        interior = lower_keys(lower_keys(lower_keys(record)["task/solutions"])["interior"])
        primal = np.array(interior["xx"], float).ravel()
        duals = joined((np.array(part, float).ravel() for part in interior["doty"]), float)
        if not (np.isfinite(primal).all() and np.isfinite(duals).all()):
            raise ValueError
    except _JSON_ERRORS:
        raise Error("expected MOSEK's interior solution, with numbers in xx and doty") from None
    return _from_mosek(program, primal, duals, None, _FLOAT_DIGITS)


def _read_mosek_text(data: bytes, program: ConicProgram) -> SolutionFile:
    rows: dict[bytes, list[list[bytes]]] = {b"VARIABLES": [], b"AFFINE CONIC CONSTRAINTS": []}
    lines, section = Lines(data), b""
    while (line := lines.next()) is not None:
        words = line.split()
        if not words[0].isdigit():
            section = section if words[0] == b"INDEX" else b" ".join(words)
        elif section in rows:
            if len(words) < (8 if section == b"VARIABLES" else 5):
                raise lines.fault(f"the line is too short: {_CUT}")
            rows[section].append(words)

    def column(title: bytes, index: int) -> Array:
        line = data.count(b"\n", 0, data.rfind(title)) + 1
        return read_numbers(b" ".join(words[index] for words in rows[title]), line)

    conic = b"AFFINE CONIC CONSTRAINTS"
    return _from_mosek(program, column(b"VARIABLES", 3), column(conic, 4), column(conic, 3), _MOSEK_TEXT_DIGITS)
