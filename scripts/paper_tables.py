"""Reproduce the tables of Miller, Wang and Guo, "Sparse Polynomial Matrix Optimization" (arXiv 2411.15479).

Every row gets its block size. Those up to --largest are solved too. The published figures are in
fixtures/paper/tables.json; their times came from another machine and from MOSEK, and are no basis for comparison.
"""

import argparse
import json
import tempfile
from pathlib import Path

from common import PAPER, header, machine, number, row, run
from families import problem_file


def reproduce(table, flags, folder):
    """Prints the table. Gives compile time over solve time for the runs whose solve takes over a second."""
    print(f"\n### {table['title']}\n")
    header("problem", "flags", "block", "bound", "status", "seconds", "paper: block", "bound", "seconds", "differs")
    shares = []
    for name, options, block, bound, seconds in table["rows"]:
        arguments = [problem_file(name, folder), *options.split()]
        ours = run("inspect", *arguments)[2]["relaxation"]["largest_block"]
        report = run("solve", *arguments, "--time-limit", flags.time_limit)[2] if ours <= flags.largest else {}
        times, found = report.get("seconds", {}), report.get("bound")
        if times.get("solve", 0) > 1:
            shares.append((times["compile"] / times["solve"], f"{name} {options}"))
        marks = ["block"] * (ours != block)
        if report and bound is not None and not table.get("own_data"):
            marks += ["bound"] * (found is None or abs(found - bound) > 1.2e-4)
        spent = f"{sum(times.values()):.2f}" if times else None
        short = options.replace("--sparsity ", "").replace("--", "")
        row(
            name,
            short,
            ours,
            number(found),
            report.get("status", "not run"),
            spent,
            block,
            bound,
            seconds,
            ", ".join(marks),
        )
    return shares


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--largest", type=int, default=300, help="solve rows whose largest block is at most this")
    parser.add_argument("--time-limit", default="120")
    parser.add_argument("--only", default="", help="a part of a table's title")
    flags = parser.parse_args()
    machine()
    tables = [
        table for table in json.loads((PAPER / "tables.json").read_text())["tables"] if flags.only in table["title"]
    ]
    with tempfile.TemporaryDirectory() as name:
        shares = sorted(share for table in tables for share in reproduce(table, flags, Path(name)))
    over = [f"{name} ({share:.2f})" for share, name in shares if share > 0.1]
    print(f"\n{len(shares)} solves took over a second. Compiling took over a tenth in: {', '.join(over) or 'none'}.")


if __name__ == "__main__":
    main()
