"""`convert`: a program file in the other format."""

from __future__ import annotations

from pathlib import Path

from pmo2sdp.backends.files.formats import export, format_of, read_program, text_of
from pmo2sdp.errors import Error
from pmo2sdp.files import FilePath, require_writable, write_files


def convert(source: FilePath, target: FilePath) -> bool:
    """Write the program in the target's format. True if its optimum is the negative of the source's."""
    form = format_of(target)
    require_writable(target, source)
    program, sense = read_program(source)
    if program.variables == 0:
        raise Error(f"{source}: the program has no variables")
    comments = ["Converted by pmo2sdp" + (", with the objective negated: the source maximises" if sense < 0 else "")]
    write_files({Path(target): text_of(export(program, form, tidy=False)[0], form, comments)})
    return sense < 0
