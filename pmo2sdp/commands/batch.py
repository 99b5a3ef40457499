"""Many problems on any `concurrent.futures` executor, with results that survive a crash and a rerun."""

from __future__ import annotations

import hashlib
import json
import os
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from tempfile import TemporaryDirectory
from typing import Any

from pmo2sdp import limits
from pmo2sdp.backends.solvers.children import THREAD_VARIABLES
from pmo2sdp.commands.arguments import checked_options, checked_settings, whole
from pmo2sdp.deadline import POLL_SECONDS, interrupt_all, reclaim_ctrl_c
from pmo2sdp.errors import Error, excerpt, located, suggestion
from pmo2sdp.files import (
    Decoded,
    FilePath,
    Record,
    append_line,
    mend_journal,
    read_decoded,
    read_journal,
    require_writable,
    suffix_of,
)
from pmo2sdp.machine import available_cores
from pmo2sdp.model.codec import encode_problem
from pmo2sdp.model.problem import Problem, exact_form
from pmo2sdp.model.result import INTERRUPTED

VERSION = 1

_RELAXATION_KEYS = ("order", "sparsity", "sparse_order", "merge", "multiplier", "scalarize", "condition", "cliques")
_SETTING_KEYS = ("solver", "tol", "time_limit")
_TRIES = 2  # a worker may die of another problem than its own


@dataclass
class _Job:
    name: str
    key: str | None  # the same for the same problem and options; None if the file cannot be read
    source: Problem | Decoded | Error
    tries: int = 0

    def record(self, report: Record) -> Record:
        return {"problem": self.name, **report, "key": self.key, "format": "pmo2sdp-batch", "version": VERSION}


def batch(
    problems: Iterable[Problem | FilePath],
    *,
    executor: Executor | None = None,
    scheduler: Any = None,
    workers: int | None = None,
    output: FilePath | None = None,
    **options: Any,
) -> Generator[Record, None, None]:
    """Yield a record for each problem as it ends. `options` are those of `solve`, but for its files.

    Records are appended to `output` as JSON lines; those that it holds already are yielded without solving.

    >>> [record["status"] for record in pmo.batch([pmo.Problem(minimize="x^4 - x")], workers=1)]
    ['optimal']
    """
    for name in options.keys() - (known := {*_RELAXATION_KEYS, *_SETTING_KEYS, "quick"}):
        raise Error(f"batch has no option '{name}'{suggestion(name, sorted(known))}")
    checked = checked_options(**{key: options[key] for key in _RELAXATION_KEYS if key in options})
    settings = checked_settings(**{key: options[key] for key in _SETTING_KEYS if key in options})
    if executor is not None and scheduler is not None:
        raise Error("give an executor or a scheduler, not both")
    count = available_cores() if workers is None else whole(workers, "--workers", 1)
    chosen = {**vars(checked), **vars(settings), "sparsity": sorted(checked.sparsity or ())}
    recipe = json.dumps({key: chosen[key] for key in (*_RELAXATION_KEYS, "clique_orders", *_SETTING_KEYS)})
    recipe += " quick" if options.get("quick") else ""
    listed = [problems] if isinstance(problems, str | os.PathLike | Problem) else problems
    jobs = [_job(problem, number, recipe) for number, problem in enumerate(listed, 1)]
    finished = _finished(output)

    def records() -> Generator[Record, None, None]:
        waiting = deque(job for job in jobs if job.key not in finished)
        with ExitStack() as stack:
            shared = _dask_executor(scheduler, stack) if scheduler is not None and waiting else executor
            yield from (finished[job.key] for job in jobs if job.key is not None and job.key in finished)
            for record in _results(waiting, _Workers(stack, shared, min(count, max(1, len(jobs)))), options):
                if output is not None:
                    append_line(output, json.dumps(record).encode())
                yield record

    return records()  # bad arguments are refused at once, and not when the first record is asked for


def _job(problem: Problem | FilePath, number: int, recipe: str) -> _Job:
    """Files are read here, since workers on other machines cannot see them."""
    source: Problem | Decoded
    if isinstance(problem, Problem):
        name = exact_form(problem).title or f"problem {number}"
        source = problem
        text = json.dumps(encode_problem(form := exact_form(problem)))
        text += json.dumps(form.start) if form.start and form.why_not_convex else ""
    else:
        name = str(problem)
        try:
            source = read_decoded(problem, limits.PROBLEM_FILE_BYTES)
            text = source.text
        except Error as error:
            return _Job(name, None, Error(f"{name}: {error}"))
    return _Job(name, hashlib.sha256(json.dumps([name, recipe, text]).encode()).hexdigest()[:32], source)


def _finished(output: FilePath | None) -> dict[str, Record]:
    if output is None:
        return {}
    require_writable(output)
    if not os.path.exists(output):
        return {}
    found = {}
    with located(output):
        text = read_journal(output, limits.PROGRAM_FILE_BYTES)
        for number, line in enumerate(text.split("\n"), 1):
            if line.strip() and not '{"problem":'.startswith(line.lstrip()[:11]):
                raise Error(f"line {number} is no batch result, so we will not append to this file")
            with suppress(ValueError, RecursionError):  # a line that a crash cut off is simply done again
                record = json.loads(line)
                if record.get("version") != VERSION:
                    raise Error(f"line {number} has format version {excerpt(record.get('version'))}; upgrade pmo2sdp")
                is_unfinished = record.get("status") == "crashed" or _was_interrupted(record)
                if isinstance(record.get("key"), str) and not is_unfinished:
                    found[record["key"]] = record
    mend_journal(output, text)
    return found


def _was_interrupted(record: Record) -> bool:
    return INTERRUPTED in str(record.get("message"))


def _solve_one(name: str, source: Problem | Decoded, options: dict[str, Any]) -> Record:
    from pmo2sdp.commands.solve import solve
    from pmo2sdp.readers import parse

    try:
        with located(name):
            problem = source if isinstance(source, Problem) else parse(source, suffix_of(name))
            return solve(problem, **options).report()
    except Error as error:
        return {"status": "error", "message": str(error)}


def _dask_executor(address: Any, stack: ExitStack) -> Any:
    """A client of the user's stays open. Ours never becomes Dask's current one, which their own work would use."""
    if hasattr(address, "get_executor"):
        return address.get_executor(pure=False)
    try:
        from distributed import Client
    except ImportError:
        raise Error("--scheduler needs Dask; install pmo2sdp's extra 'dask'") from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise Error(f"cannot reach the Dask scheduler at {excerpt(address)}: {excerpt(error)}") from None
    stack.callback(client.close)
    return client.get_executor(pure=False)


class _Workers:
    """The user's executor while it works; else local processes, one to a pool, so that one death is one loss."""

    def __init__(self, stack: ExitStack, shared: Executor | None, count: int) -> None:
        self.stack, self.shared, self.count = stack, shared, count
        self.idle: list[Executor] = []

    def take(self, busy: int) -> Executor | None:
        if self.shared is not None or busy >= self.count:
            return self.shared
        if self.idle:
            return self.idle.pop()
        from loky import ProcessPoolExecutor

        environment = dict.fromkeys(THREAD_VARIABLES, str(max(1, available_cores() // self.count)))
        with suppress(OSError):  # a worker that is killed cannot remove its solvers' folders, so they go into ours
            folder = self.stack.enter_context(TemporaryDirectory(prefix="pmo2sdp-", ignore_cleanup_errors=True))
            environment["TMPDIR"] = folder
        pool: Executor = ProcessPoolExecutor(1, env=environment)
        self.stack.callback(pool.shutdown, kill_workers=True)  # type: ignore[call-arg]
        return pool

    def release(self, executor: Executor, is_broken: bool) -> None:
        if executor is self.shared:
            self.shared = None if is_broken else executor
        elif not is_broken:
            self.idle.append(executor)


def _results(waiting: deque[_Job], workers: _Workers, options: dict[str, Any]) -> Iterator[Record]:
    running: dict[Future[Record], tuple[_Job, Executor]] = {}
    try:
        while waiting or running:
            while waiting and (executor := workers.take(len(running))) is not None:
                job = waiting.popleft()
                running[_submit(executor, job, options)] = job, executor
            reclaim_ctrl_c()
            for future in wait(running, POLL_SECONDS, FIRST_COMPLETED).done:
                job, executor = running.pop(future)
                error = BrokenExecutor("cancelled") if future.cancelled() else future.exception()
                workers.release(executor, isinstance(error, BrokenExecutor))
                job.tries += 1
                if error is None and _was_interrupted(future.result()):
                    raise KeyboardInterrupt  # the worker took what was meant for us
                if error is None:
                    yield job.record(future.result())
                elif job.tries < _TRIES:
                    waiting.append(job)
                else:
                    yield job.record({"status": "crashed", "message": f"{type(error).__name__}: {excerpt(error, 200)}"})
    except KeyboardInterrupt:
        for future in running:
            future.cancel()
        interrupt_all()
        raise
    finally:
        for future in running:
            future.cancel()


def _submit(executor: Executor, job: _Job, options: dict[str, Any]) -> Future[Record]:
    settled: Future[Record] = Future()
    if isinstance(job.source, Error):
        settled.set_result({"status": "error", "message": str(job.source)})
        return settled
    try:
        return executor.submit(_solve_one, job.name, job.source, options)
    except RuntimeError as error:  # broken, or shut down
        settled.set_exception(BrokenExecutor(str(error)))
        return settled
