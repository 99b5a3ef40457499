"""A certificate for each constrained example of the paper, from the cheapest relaxation that `solve` finds exact."""

import json
import tempfile
from pathlib import Path

from common import PAPER, header, machine, row, run

import pmo2sdp as pmo

machine()
header("problem", "largest block", "optimum - proved bound", "file (kB)", "verify (s)")
with tempfile.TemporaryDirectory() as name:
    path = Path(name) / "certificate.json"
    for problem, optimum in json.loads((PAPER / "expected.json").read_text())["optima"].items():
        source = PAPER / f"{problem}.toml"
        if "subject_to" in source.read_text():
            result = pmo.solve(source, certificate=path)
            seconds, _, report = run("verify", path, "--problem", source)
            assert report["valid"]
            sizes = result.relaxation["largest_block"], f"{optimum - report['bound']:.0e}", path.stat().st_size // 1000
            row(problem, *sizes, f"{seconds:.1f}")
