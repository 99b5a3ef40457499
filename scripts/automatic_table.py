"""Solve problems with no option but a time limit, and print how each ended.

python scripts/automatic_table.py              the paper's problems and the awkward ones
python scripts/automatic_table.py FOLDER       the files that FOLDER/expected.json lists with their best_known
"""

import argparse
import json
from pathlib import Path

from common import PAPER, ROOT, header, machine, number, row, run


def own_problems():
    for name, optimum in json.loads((PAPER / "expected.json").read_text())["optima"].items():
        yield PAPER / f"{name}.toml", optimum
    awkward = ROOT / "fixtures" / "awkward"
    for name, expected in json.loads((awkward / "expected.json").read_text()).items():
        yield awkward / f"{name}.toml", expected.get("optimum")


def listed_problems(folder):
    for name, expected in json.loads((folder / "expected.json").read_text()).items():
        if not name.endswith(".dat-s"):
            yield folder / name, expected["best_known"]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--time-limit", default="60")
    parser.add_argument("--only", default="", help="a part of the file's name")
    flags = parser.parse_args()
    machine()
    header("problem", "status", "bound", "value", "best known", "gap", "rigorous", "order", "steps", "seconds")
    statuses = []
    for path, known in listed_problems(flags.folder) if flags.folder else own_problems():
        if flags.only in path.name:
            seconds, _, report = run("solve", path, "--time-limit", flags.time_limit)
            status, bound = report["status"], report.get("bound")
            statuses.append(status)
            sign = 1 if report.get("sense") == "min" else -1
            if None not in (bound, known) and sign * (bound - known) > 1e-5 * max(1, abs(known)):
                status += ", FALSE BOUND"
            values = [number(x, 8) for x in (bound, report.get("value"), known)]
            order = (report.get("relaxation") or {}).get("order")
            marks = [number(report.get("gap"), 1), "yes" if report.get("rigorous") else "no", order]
            row(
                path.stem,
                status if status == "optimal" else f"**{status}**",
                *values,
                *marks,
                len(report.get("steps", ())),
                f"{seconds:.1f}",
            )
    print(f"\n{statuses.count('optimal')} of {len(statuses)} are optimal.")


if __name__ == "__main__":
    main()
