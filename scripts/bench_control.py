"""The SOS programs of fixtures/control, each in a fresh process.

python scripts/bench_control.py peers PYTHON   beside Drake, which that Python has installed
python scripts/bench_control.py limit          how long each takes to return with time_limit=4
python scripts/bench_control.py load           small problems on a quiet machine, and beside eight busy processes
python scripts/bench_control.py loop COMMAND   a grown region, beside an alternation that this command runs on CVXPY
"""

import argparse
import json
import shlex
import statistics
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from common import ROOT, header, machine, row, run

import pmo2sdp as pmo

FIXTURES = ROOT / "fixtures"
CONTROL = FIXTURES / "control"
sys.path.insert(0, str(CONTROL))
from designs import TASKS as DESIGNS  # noqa: E402
from tasks import TASKS  # noqa: E402

WITH_PEERS = """cart_pole dense6 dense8 oscillators10 oscillators50 lorenz6 lorenz8 barrier_controller fit_quartic
    fit_sextic""".split()  # noqa: SIM905
INSTANT = 0.5  # seconds; any less counts as this
RUNS = 3  # beside Drake, of which the median counts: one run may be off by a half
SHORT_LIMIT = 4
BUSY = 8


def examine(name, time_limit):
    """The seconds for writing and for solving, the status, and whether the task's judge counts it as solved."""
    began = time.perf_counter()
    task = TASKS[name]()
    written = time.perf_counter()
    result = pmo.solve(task.problem, time_limit=time_limit)
    solved = time.perf_counter()
    assert task.is_true(result)
    return written - began, solved - written, result.status, task.is_solved(result)


def afresh(name, time_limit):
    with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
        return fresh.submit(examine, name, time_limit).result()


def beside_drake(name, python):
    theirs = json.loads(subprocess.check_output([python, "peers.py", name], cwd=CONTROL))["seconds"]
    writing, solving, _, is_solved = afresh(name, 60)
    assert is_solved
    return writing, solving, theirs


def peers(flags):
    header("task", "write (s)", "solve and prove (s)", "Drake, unproved (s)", "ratio")
    ratios = []
    for name in WITH_PEERS:
        runs = [beside_drake(name, flags.python) for _ in range(RUNS)]
        writing, solving, theirs = map(statistics.median, zip(*runs, strict=True))
        ratios.append(max(INSTANT, writing + solving) / max(INSTANT, theirs))
        row(name, f"{writing:.2f}", f"{solving:.2f}", f"{theirs:.2f}", f"{ratios[-1]:.1f}")
    print(f"\nGeometric mean: {statistics.geometric_mean(ratios):.2f}")


def limit(_):
    header("task", "status", "solve (s)")
    for name in TASKS:
        _, solving, status, _ = afresh(name, SHORT_LIMIT)
        row(name, status, f"{solving:.1f}")


def load(_):
    def answers():
        return [(report["status"], report["rigorous"], len(report["steps"])) for *_, report in map(solve, problems)]

    def solve(path):
        return run("solve", path)

    problems = [path for folder in ("awkward", "tight", "traps") for path in sorted(FIXTURES.glob(f"{folder}/*.toml"))]
    quiet, busy = answers(), [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(BUSY)]
    try:
        loaded = answers()
    finally:
        for process in busy:
            process.kill()
    differing = [(path.stem, *pair) for path, *pair in zip(problems, quiet, loaded, strict=True) if pair[0] != pair[1]]
    print(f"{len(differing)} of {len(problems)} differ in status, proof or steps.", *differing, sep="\n")


def loop(flags):
    """The command takes a plant's name, and prints `beta` and `seconds` as JSON."""
    header("van der Pol's region", "squared radius", "seconds")
    for title, command in (("by hand on CVXPY", flags.python), ("by hand on quick=True", f"{sys.executable} loop.py")):
        found = json.loads(subprocess.check_output([*shlex.split(command), "van_der_pol"], cwd=CONTROL))
        row(title, f"{found['beta']:.4f}", f"{found['seconds']:.1f}")
    began, task = time.perf_counter(), DESIGNS["van_der_pol"]()
    result = pmo.solve(task.problem, start=task.start)
    row("one call, with its proof", f"{result.bound:.4f}", f"{time.perf_counter() - began:.1f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("table", choices=("peers", "limit", "load", "loop"))
    parser.add_argument("python", nargs="?", default=sys.executable)
    flags = parser.parse_args()
    machine()
    {"peers": peers, "limit": limit, "load": load, "loop": loop}[flags.table](flags)


if __name__ == "__main__":
    main()
