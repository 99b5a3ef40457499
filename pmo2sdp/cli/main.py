"""Runs one command and gives its exit status."""

from __future__ import annotations

import glob
import json
import os
import signal
import sys
from collections.abc import Callable, Sequence
from contextlib import closing
from typing import Any

import pmo2sdp
from pmo2sdp.cli.flags import parser
from pmo2sdp.cli.progress import progress, say
from pmo2sdp.cli.startup import load_numpy_sparingly, prepare

Outcome = tuple[dict[str, Any] | None, str, int]  # the report, the text for a person, and the exit status

_NO_ANSWER = ("no_bound", "inconclusive", "failed", "crashed")
_USE_SCIPY = ("solve", "analyze", "compile", "inspect", "convert")


def _exit_status(status: str) -> int:
    return 2 if status == "error" else int(status in _NO_ANSWER)


def _result(result: pmo2sdp.Result) -> Outcome:
    return result.report(), repr(result), _exit_status(result.status)


def _compile(problem: str, output: str, **flags: Any) -> Outcome:
    if not output.lower().removesuffix(".gz").endswith((".dat-s", ".cbf")):
        raise pmo2sdp.Error(f"{output}: the name of a program must end in .dat-s or .cbf")
    relaxation = pmo2sdp.relax(problem, **flags)
    report = relaxation.write(output)
    lines = [f"Wrote {report['program']} and {report['manifest']}", repr(relaxation)]
    lines += [*(f"Warning: {warning}" for warning in report["warnings"]), report["message"], "Next:"]
    return report, "\n".join([*lines, *(f"  {command}" for command in report["next"])]), 0


def _inspect(problem: str, plot: str | None = None, **flags: Any) -> Outcome:
    inspection = pmo2sdp.inspect(problem, **flags)
    if plot is not None:
        pmo2sdp.plot(inspection, plot)
    return inspection.report(), repr(inspection), 0


def _verify(**flags: Any) -> Outcome:
    verification = pmo2sdp.verify(**flags)
    return verification.report(), repr(verification), int(not verification.valid)


def _convert(source: str, target: str) -> Outcome:
    negated = pmo2sdp.convert(source, target)
    message = f"Wrote {target}."
    if negated:
        message += " The source maximises, so this file's optimum is the negative of the source's."
    return {"program": target, "negated": negated, "message": message, "version": 1}, message, 0


def _export(certificate: str, output: str) -> Outcome:
    statement = pmo2sdp.export(certificate, output)
    message = f"Wrote {output}. Check it with Lean 4, and compare its last theorem with your problem."
    return {"file": output, "statement": statement, "message": message, "version": 1}, message, 0


def _solvers() -> Outcome:
    listed = pmo2sdp.solvers()
    lines = [f"{one['name']:<10}{'available' if one['available'] else 'missing':<11}{one['source']}" for one in listed]
    return {"solvers": listed, "version": 1}, "\n".join(lines), 0


def _matches(pattern: str) -> list[str]:
    """The shells of Windows leave a * to the program."""
    return [pattern] if os.path.exists(pattern) else sorted(glob.glob(pattern)) or [pattern]


def _batch(problems: list[str], **flags: Any) -> Outcome:
    worst = 0
    with closing(pmo2sdp.batch([path for pattern in problems for path in _matches(pattern)], **flags)) as records:
        for record in records:
            say(json.dumps(record))
            worst = max(worst, _exit_status(record["status"]))
    return None, "", worst


_COMMANDS: dict[str, Callable[..., Outcome]] = {
    "solve": lambda **flags: _result(pmo2sdp.solve(**flags)),
    "analyze": lambda **flags: _result(pmo2sdp.analyze(**flags)),
    "compile": _compile,
    "inspect": _inspect,
    "verify": _verify,
    "export": _export,
    "convert": _convert,
    "solvers": _solvers,
    "batch": _batch,
}


def main(arguments: Sequence[str] | None = None) -> int:
    try:
        flags = {key: value for key, value in vars(parser().parse_args(arguments)).items() if value is not None}
        command, as_json = flags.pop("command"), flags.pop("json")
        if command in _USE_SCIPY:
            load_numpy_sparingly()
        with progress():
            report, text, status = _COMMANDS[command](**flags)
        if report is not None:
            say(json.dumps(report) if as_json else text)
        return status
    except pmo2sdp.Error as error:
        print(f"pmo2sdp: {error}", file=sys.stderr, flush=True)
    except MemoryError:
        print("pmo2sdp: the memory ran out; use more --sparsity or a lower --order", file=sys.stderr, flush=True)
    except KeyboardInterrupt:
        print("pmo2sdp: interrupted", file=sys.stderr, flush=True)
        return 130
    return 2


def run() -> None:
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that drafts of files are removed, as on Ctrl-C
    prepare()
    try:
        status = main()
        sys.stdout.flush()
    except BrokenPipeError:
        status = 141
    if "batch" in sys.argv[1:2]:
        sys.exit(status)  # its workers need an orderly end
    # Every file is closed by now. Unloading the libraries takes long, and a solver may still be in native code.
    os._exit(status)
