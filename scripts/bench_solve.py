"""The whole `pmo2sdp solve` command beside the best free solver alone. CSDP and SDPA must be on the path.

python scripts/bench_solve.py optimum          with no options, beside an expert's relaxation
python scripts/bench_solve.py tridiagonal      the paper's term sparsity, where the solver is quick
python scripts/bench_solve.py named FOLDER     named relaxations; FOLDER has the POEMA files
"""

import argparse
import math
import statistics
import tempfile
from pathlib import Path

from common import COMMAND, ROOT, header, machine, number, row, run, timed
from families import problem_file

LONGEST = 60  # seconds for a solver alone
ACCURATE = 1e-5

NAMED = [
    ("pglib_opf_case5_pjm.json", "--order 2 --sparsity correlative,sign --condition"),
    ("tridiagonal20", "--order 5 --sparsity objective --multiplier 3"),
    ("chain200", "--order 2 --sparsity correlative,term-block"),
    ("cliques6", "--order 2 --sparsity correlative"),
    ("Rosenbrock-Lerner.json", "--order 2 --sparsity correlative,newton"),
]
TERM_SPARSITY = "--order 5 --sparsity objective,term-block --multiplier 3"
TRIDIAGONAL = [("tridiagonal10", TERM_SPARSITY), ("tridiagonal50", TERM_SPARSITY)]
EXPERT = [
    ("chain40", "--order 2 --sparsity correlative,term-block"),
    ("chain120", "--order 2 --sparsity correlative,term-block"),
    ("wide24", "--order 2 --sparsity term-block"),
    ("cliques2", "--order 2 --sparsity correlative"),
]


def alone(solver, problem, flags, folder, limit):
    """The seconds and the bound. A program's time leaves out compiling its input and analysing its output."""
    if solver == "qics":
        seconds, _, report = run("solve", problem, *flags.split(), "--solver", "qics", "--time-limit", limit)
        has_ended = report["bound"] is not None and "time limit" not in report["message"]
        return (seconds, report["bound"]) if has_ended else (math.inf, None)
    files = {"csdp": ["p.dat-s", "p.sol"], "sdpa": ["-ds", "p.dat-s", "-o", "p.sol", "-p", ROOT / "formats/param.sdpa"]}
    seconds = timed(["timeout", "-s", "KILL", limit, solver, *files[solver]], cwd=folder)[0]
    if seconds >= limit:
        return math.inf, None
    return seconds, run("analyze", folder / "p.dat-s", folder / "p.sol")[2].get("bound")


def best_alone(solvers, problem, flags, folder, bound):
    """The quickest that agrees with our bound, or gives none. Each is stopped once it cannot be the quickest."""
    run("compile", problem, "-o", folder / "p.dat-s", *flags.split())
    best = LONGEST, "none"
    for solver in solvers:
        seconds, found = alone(solver, problem, flags, folder, best[0])
        agrees = found is None or abs(found - bound) <= 10 * ACCURATE * max(1, abs(bound))
        if seconds < best[0] and agrees:
            best = seconds, solver
    return best


def named(flags, folder):
    solvers = ("sdpa", "csdp", "qics") if flags.table == "named" else ("sdpa", "csdp")
    header("problem", "flags", "bound", "by", "pmo2sdp (s)", "best alone", "its time (s)")
    for name, options in NAMED if flags.table == "named" else TRIDIAGONAL:
        if flags.only in name:
            problem = flags.folder / name if "." in name else problem_file(name, folder)
            ours, _, report = run("solve", problem, *options.split())
            theirs, solver = best_alone(solvers, problem, options, folder, report["bound"])
            times = (f"{ours:.1f}", solver, f"{theirs:.1f}")
            row(problem.stem, f"`{options}`", number(report["bound"]), report["solver"]["name"], *times)


def optimum(flags, folder):
    header("problem", "the expert's relaxation", "best alone", "its time (s)", "pmo2sdp (s)", "ratio")
    ratios = []
    for name, options in EXPERT:
        problem = problem_file(name, folder)
        _, (ours, _, report), _ = sorted((run("solve", problem) for _ in range(3)), key=lambda found: found[0])
        assert report["status"] == "optimal"
        theirs, solver = best_alone(("sdpa", "csdp"), problem, options, folder, report["bound"])
        ratios.append(theirs / ours)
        row(name, f"`{options}`", solver, f"{theirs:.2f}", f"{ours:.2f}", f"{ratios[-1]:.1f}")
    print(f"\nGeometric mean: {statistics.geometric_mean(ratios):.1f}\n")
    short, long = (timed([*COMMAND, "solve", problem_file(f"chain{n}", folder)])[0] for n in (100, 1000))
    print(f"The chain of 100 takes {short:.1f} s, and that of 1,000 {long:.1f} s: {long / short:.1f} times as long.")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("table", choices=("named", "optimum", "tridiagonal"))
    parser.add_argument("folder", nargs="?", type=Path, default=Path())
    parser.add_argument("--only", default="", help="a part of a problem's name")
    flags = parser.parse_args()
    flags.folder = flags.folder.resolve()
    machine("qics")
    with tempfile.TemporaryDirectory() as folder:
        (optimum if flags.table == "optimum" else named)(flags, Path(folder))


if __name__ == "__main__":
    main()
