"""Program files by their suffix, and conversion between the formats."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path

from pmo2sdp import limits
from pmo2sdp.backends.files import cbf, sdpa
from pmo2sdp.backends.files.tables import Lines
from pmo2sdp.conic.export import Layout, export_with_equalities, export_without_equalities
from pmo2sdp.conic.program import ConicProgram
from pmo2sdp.errors import Error, located
from pmo2sdp.files import FilePath, read_ascii


def format_of(path: FilePath) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in (".dat-s", ".cbf"):
        raise Error(f"{path}: the name of a program must end in .dat-s or .cbf")
    return "sdpa" if suffix == ".dat-s" else "cbf"


def export(program: ConicProgram, form: str, tidy: bool = True) -> tuple[ConicProgram, Layout]:
    return export_without_equalities(program, tidy) if form == "sdpa" else export_with_equalities(program)


def text_of(exported: ConicProgram, form: str, comments: Sequence[str]) -> Iterator[bytes]:
    return (sdpa if form == "sdpa" else cbf).write(exported, comments)


def read_program(path: FilePath) -> tuple[ConicProgram, int]:
    """The program as a minimisation, and -1 if the file maximises. The content decides the format."""
    with located(path):
        data = read_ascii(path, limits.PROGRAM_FILE_BYTES)
        if (Lines(data).next() or b"").upper() == b"VER" or Path(path).suffix.lower() == ".cbf":
            return cbf.read(data)
        return sdpa.read(data), 1
