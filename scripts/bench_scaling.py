"""Whole commands at two sizes, start-up, and the other benchmarks that need no peer."""

import sys
import tempfile
from pathlib import Path

import families
from common import COMMAND, PAPER, header, machine, row, run, timed


def quickest(count, *arguments):
    return min((run(*arguments) for _ in range(count)), key=lambda found: found[0])


def compile_times(folder):
    header("compile", "small (s, MB)", "ten times the size (s, MB)", "time ratio", "memory ratio")
    for family, size, flags in (
        (families.chain, 1000, "--order 2 --sparsity correlative,term-block"),
        (families.tridiagonal, 50, "--order 5 --sparsity objective,term-block --multiplier 3"),
        (families.arrow, 20, "--order 4 --sparsity constraint,correlative,term-block"),
    ):
        paths = [families.save(family(n), folder / f"{n}.toml") for n in (size, 10 * size)]
        small, large = (quickest(2, "compile", path, "-o", folder / "p.dat-s", *flags.split()) for path in paths)
        assert small[2].get("program") and large[2].get("program")
        cells = [f"{seconds:.2f}, {memory:.0f}" for seconds, memory, _ in (small, large)]
        row(
            f"{family.__name__} {size} and {10 * size}",
            *cells,
            f"{large[0] / small[0]:.1f}",
            f"{large[1] / small[1]:.1f}",
        )


def start_up():
    header("command", "seconds", "ratio to `import numpy, scipy.sparse`")
    commands = {
        "import numpy, scipy.sparse": [sys.executable, "-c", "import numpy, scipy.sparse"],
        "import pmo2sdp": [sys.executable, "-c", "import pmo2sdp"],
        "pmo2sdp --help": [*COMMAND, "--help"],
        **{
            f"pmo2sdp inspect {name}.toml --order 4": [*COMMAND, "inspect", PAPER / f"{name}.toml", "--order", 4]
            for name in ("arrow13", "term5")
        },
    }
    times = {name: min(timed(command)[0] for _ in range(5)) for name, command in commands.items()}
    for name, seconds in times.items():
        row(
            f"`{name}`",
            f"{seconds:.2f}",
            None if "inspect" in name else f"{seconds / times['import numpy, scipy.sparse']:.2f}",
        )


machine()
with tempfile.TemporaryDirectory() as name:
    compile_times(Path(name))
    print()
    start_up()
