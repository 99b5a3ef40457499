"""The Conic Benchmark Format. We write version 1; we read what semidefinite programs can hold."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from pmo2sdp import limits
from pmo2sdp.arrays import Array, joined, offsets, packed, triangle
from pmo2sdp.backends.files.tables import Lines, read_numbers, read_table, refuse_rows, repeats, table_text
from pmo2sdp.conic.program import CONSTANT, ConicProgram
from pmo2sdp.conic.triplets import Sparse
from pmo2sdp.errors import Error, excerpt, suggestion
from pmo2sdp.files import comment_text

# The index columns of each table: scalar variable, matrix variable, scalar row, PSD constraint, and row with column.
_TABLES = {
    "OBJACOORD": "x",
    "OBJFCOORD": "Xrc",
    "ACOORD": "gx",
    "BCOORD": "g",
    "FCOORD": "gXrc",
    "HCOORD": "Gxrc",
    "DCOORD": "Grc",
}
_KEYWORDS = ("VER", "OBJSENSE", "OBJBCOORD", "PSDVAR", "PSDCON", "VAR", "INT", "CON", *_TABLES)
# Part of the format, so no misspellings.
_UNSUPPORTED = ("POWCONES", "POW*CONES", "CHANGE", "PSDVARRANK1", "PSDCONRANK1")
_CONES = ("F", "L+", "L-", "L=", "Q", "QR")
_MOST_ROWS = limits.PROGRAM_VARIABLES // 5  # each becomes a row of an equality or a block, which takes more memory


def write(program: ConicProgram, comments: Sequence[str], integers: Sequence[int] = ()) -> Iterator[bytes]:
    """The blocks of size 1 must come last. They become scalar rows, after the equalities."""
    sizes = program.sizes[program.sizes > 1]
    cones = [(name, n) for name, n in (("L=", len(program.constants)), ("L+", len(program.sizes) - len(sizes))) if n]
    head = [*(f"# {comment_text(comment)}" for comment in comments), "VER\n1\n\nOBJSENSE\nMIN\n"]
    head.append(f"VAR\n{program.variables} 1\nF {program.variables}\n")
    if integers:
        head += ["INT", str(len(integers)), *map(str, integers), ""]
    if len(sizes):
        head += ["PSDCON", str(len(sizes)), *map(str, sizes.tolist()), ""]
    if cones:
        head += ["CON", f"{sum(n for _, n in cones)} {len(cones)}", *(f"{name} {n}" for name, n in cones), ""]
    yield "\n".join(head).encode()
    costly = np.flatnonzero(program.objective)
    yield from _item("OBJACOORD", [costly], program.objective[costly])
    if program.offset:
        yield f"\nOBJBCOORD\n{float(program.offset)!r}\n".encode()
    block, column, row = program.coordinates(program.place)  # CBF holds the lower triangle
    scalar, fixed = block >= len(sizes), program.variable == CONSTANT
    equalities, shifted = program.equalities.tocoo(), np.flatnonzero(program.constants)
    shift = len(program.constants) - len(sizes)
    part = scalar & ~fixed
    indices = [joined([equalities.row, block[part] + shift]), joined([equalities.col, program.variable[part]])]
    yield from _item("ACOORD", indices, np.concatenate([equalities.data, program.value[part]]))
    part = scalar & fixed
    values = np.concatenate([program.constants[shifted], program.value[part]])
    yield from _item("BCOORD", [joined([shifted, block[part] + shift])], values)
    part = ~scalar & ~fixed
    yield from _item("HCOORD", [block[part], program.variable[part], row[part], column[part]], program.value[part])
    part = ~scalar & fixed
    yield from _item("DCOORD", [block[part], row[part], column[part]], program.value[part])


def _item(keyword: str, indices: Sequence[Array], values: Array) -> Iterator[bytes]:
    if len(values):
        yield f"\n{keyword}\n{len(values)}\n".encode()
        yield from table_text(indices, values)


@dataclass
class _File:
    sense: int = 0
    offset: float = 0.0
    integers: Array = field(default_factory=lambda: joined([]))
    cones: dict[str, list[tuple[str, int]]] = field(default_factory=lambda: {"VAR": [], "CON": []})
    sizes: dict[str, Array] = field(default_factory=lambda: {"PSDVAR": joined([]), "PSDCON": joined([])})
    # Each table as (place, variable, value), a matrix variable's entries being variables after the scalar ones.
    tables: dict[str, tuple[Array, Array, Array]] = field(default_factory=dict)

    def count(self, keyword: str) -> int:
        return sum(size for _, size in self.cones[keyword])


def read(data: bytes) -> tuple[ConicProgram, int, Array]:
    """The program as a minimisation, -1 if the file maximises, and the variables that it wants whole."""
    lines, file = Lines(data), _File()
    seen: set[str] = set()
    while (line := lines.next()) is not None:
        keyword = line.decode().upper()
        if not seen and keyword != "VER":
            raise lines.fault("a CBF file starts with VER")
        if keyword not in _KEYWORDS:
            if keyword in _UNSUPPORTED:
                raise lines.fault(
                    f"the keyword {keyword} is not supported: it is CBF, but beyond semidefinite programs"
                )
            if keyword.isalpha() or "*" in keyword:
                raise lines.fault(f"the keyword {excerpt(keyword)} is not supported{suggestion(keyword, _KEYWORDS)}")
            raise lines.fault("expected a keyword; the item above has more lines than its count says")
        if keyword in seen or (file.tables and keyword in (*file.cones, *file.sizes)):
            raise lines.fault(f"{keyword} is given twice, or after the coefficients")
        seen.add(keyword)
        _read_item(file, keyword, lines)
    if not file.sense:
        raise Error("OBJSENSE is missing")
    if file.integers.max(initial=-1) >= file.count("VAR"):
        raise Error(f"INT names a variable beyond the {file.count('VAR')} of VAR")
    return _program(file), file.sense, file.integers


def _counts(lines: Lines, keyword: str, how_many: int, limit: int) -> list[int]:
    words = lines.require(f"the end of {keyword}").split()
    if len(words) != how_many or not all(word.isdigit() and len(word) < 30 for word in words):
        raise lines.fault(f"{keyword} needs {how_many} whole number{'s' * (how_many > 1)} here")
    limits.require_at_most(max(map(int, words)), limit, f"line {lines.number}: a size in {keyword}")
    return [int(word) for word in words]


def _read_item(file: _File, keyword: str, lines: Lines) -> None:
    if keyword == "VER":
        _counts(lines, keyword, 1, 4)
    elif keyword == "OBJSENSE":
        file.sense = {b"MIN": 1, b"MAX": -1}.get(lines.require("the sense").upper(), 0)
        if not file.sense:
            raise lines.fault("OBJSENSE must be MIN or MAX")
    elif keyword == "OBJBCOORD":
        numbers = read_numbers(lines.require("the constant"), lines.number)
        if len(numbers) != 1:
            raise lines.fault("OBJBCOORD needs one number, with a point for decimals")
        file.offset = float(numbers[0])
    elif keyword == "INT":
        (count,) = _counts(lines, keyword, 1, _MOST_ROWS)
        file.integers = np.unique(joined(_counts(lines, keyword, 1, _MOST_ROWS) for _ in range(count)))
    elif keyword in file.sizes:
        (count,) = _counts(lines, keyword, 1, limits.PROGRAM_VARIABLES)
        sizes = np.array([_counts(lines, keyword, 1, limits.MATRIX_ROWS)[0] for _ in range(count)], np.int64)
        if not sizes.all():
            raise lines.fault(f"{keyword} has a matrix of size 0")
        if keyword == "PSDVAR":
            limits.require_at_most(triangle(sizes).sum(), _MOST_ROWS, "the size of PSDVAR")
        file.sizes[keyword] = sizes
    elif keyword in file.cones:
        total, count = _counts(lines, keyword, 2, _MOST_ROWS)
        file.cones[keyword] = [_cone(lines, keyword) for _ in range(count)]
        if file.count(keyword) != total:
            raise lines.fault(f"the cones of {keyword} do not add up to {total}")
    else:
        file.tables[keyword] = _read_coefficients(file, keyword, lines)


def _cone(lines: Lines, keyword: str) -> tuple[str, int]:
    name, _, size = " ".join(lines.require(f"the end of {keyword}").decode().upper().split()).partition(" ")
    if name not in _CONES:
        raise lines.fault(f"the cone {excerpt(name)} is not supported; the cones are {', '.join(_CONES)}")
    if not size.isdigit() or len(size) > 18 or int(size) < {"Q": 1, "QR": 2}.get(name, 0):
        raise lines.fault("expected a cone and its size")
    return name, int(size)


def _read_coefficients(file: _File, keyword: str, lines: Lines) -> tuple[Array, Array, Array]:
    (count,) = _counts(lines, keyword, 1, limits.PROGRAM_ENTRIES)
    line, body = lines.number + 1, lines.take_table()
    *columns, value = read_table(body, len(_TABLES[keyword]), line)
    if len(value) != count:
        raise Error(f"line {line - 1}: {keyword} announces {count} lines but has {len(value)}; is the file cut off?")
    index = dict(zip(_TABLES[keyword], columns, strict=True))
    ends = {"x": file.count("VAR"), "g": file.count("CON")}
    ends |= {"X": len(file.sizes["PSDVAR"]), "G": len(file.sizes["PSDCON"])}
    for name in index.keys() & ends.keys():
        refuse_rows((index[name] < 0) | (index[name] >= ends[name]), body, line, "an index is out of range")
    place, variable = index.get("g", np.zeros(count, np.int64)), index.get("x", np.full(count, CONSTANT))
    if "r" in index:
        sizes, matrix = (file.sizes["PSDVAR"], index["X"]) if "X" in index else (file.sizes["PSDCON"], index["G"])
        low, high = np.minimum(index["r"], index["c"]), np.maximum(index["r"], index["c"])
        refuse_rows((low < 0) | (high >= sizes[matrix]), body, line, "the entry lies outside its matrix")
        entry = offsets(triangle(sizes))[matrix] + packed(low, high)
        if "X" in index:
            variable, value = ends["x"] + entry, np.where(low == high, value, 2 * value)
        else:
            place = entry
    refuse_rows(repeats(place, variable), body, line, "this entry is given twice")
    kept = slice(None) if value.all() else value != 0
    return place[kept], variable[kept], value[kept]


def _program(file: _File) -> ConicProgram:
    scalars, free_entries = file.count("VAR"), int(triangle(file.sizes["PSDVAR"]).sum())
    count = scalars + free_entries

    def gathered(*keywords: str) -> tuple[Array, Array, Array]:
        tables = [file.tables[keyword] for keyword in keywords if keyword in file.tables]
        return joined(t[0] for t in tables), joined(t[1] for t in tables), joined((t[2] for t in tables), float)

    _, variable, value = gathered("OBJACOORD", "OBJFCOORD")
    objective = file.sense * np.bincount(variable, value, count).astype(float)
    row, variable, value = gathered("ACOORD", "FCOORD", "BCOORD")
    rows = sparse.csr_array((value, (row, variable % (count + 1))), shape=(file.count("CON"), count + 1))
    rows = sparse.vstack([rows, sparse.eye_array(scalars, count + 1)], format="csr")
    sizes, conic, zero = _cone_rows([*file.cones["CON"], *file.cones["VAR"]], rows)
    place, variable, value = gathered("HCOORD", "DCOORD")
    start = int(triangle(file.sizes["PSDCON"]).sum())
    entries = np.arange(free_entries)
    return ConicProgram(
        objective,
        file.sense * file.offset,
        joined([file.sizes["PSDCON"], file.sizes["PSDVAR"], sizes]),
        joined([place, start + entries, start + free_entries + conic.row.astype(np.int64)]),
        joined([variable, scalars + entries, np.where(conic.col == count, CONSTANT, conic.col)]),
        np.concatenate([value, np.ones(free_entries), conic.data]),
        zero[:, :count],
        zero[:, [count]].toarray()[:, 0],
    )


def _cone_rows(cones: list[tuple[str, int]], rows: Sparse) -> tuple[Array, Sparse, Sparse]:
    """Blocks that say the same as the cones: their sizes, their packed entries, and the rows that must be zero."""
    sizes, zero, places, sources, factors = [], [], [], [], []
    first = start = 0
    for name, count in cones:
        span = np.arange(count)
        if name == "L=":
            zero.append(first + span)
        elif name in ("L+", "L-"):
            sizes.append(np.ones(count, np.int64))
            places.append(start + span)
            sources.append(first + span)
            factors.append(np.full(count, 1.0 if name == "L+" else -1.0))
            start += count
        elif name != "F":
            # |x|^2 <= a b with a, b >= 0 says that the arrow matrix [[a, x'], [x, b I]] is PSD.
            rotated = int(name == "QR")
            tail = np.arange(1, max(2, count - rotated))
            sizes.append(np.array([len(tail) + 1]))
            places.append(start + joined([[0], packed(tail, tail), packed(0, tail[: count - rotated - 1])]))
            sources.append(first + joined([[0], np.full(len(tail), rotated), span[1 + rotated :]]))
            factors.append(np.append(1.0 + rotated, np.ones(len(places[-1]) - 1)))
            start += triangle(len(tail) + 1)
        first += count
    picked = (sparse.diags_array(joined(factors, float)) @ rows[joined(sources)]).tocoo()
    conic = sparse.coo_array((picked.data, (joined(places)[picked.row], picked.col)), shape=(start, rows.shape[1]))
    return joined(sizes), conic, sparse.csr_array(rows[joined(zero)])
