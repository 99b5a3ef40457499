import gc
import json
import os
import signal

import pytest

from pmo2sdp.cli.main import main

if "PYTEST_XDIST_WORKER" in os.environ:  # each core has a worker, from which idle BLAS threads would take time
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# A shell makes its background jobs ignore Ctrl-C, and the processes of our tests would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_finish():
    """Python's search for cycles would go through all the modules and tests again and again."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture
def command(capsys):
    """Runs the command line in process. Gives the exit status, standard output and standard error."""

    def run(*arguments):
        status = main(list(map(str, arguments)))
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def report(command):
    def run(*arguments, status=0):
        found, output, errors = command(*arguments, "--json")
        assert (found, errors) == (status, "")
        return json.loads(output)

    return run


@pytest.fixture
def refusal(command):
    """The message of a command that must end with status 2 and print nothing else."""

    def run(*arguments):
        status, output, errors = command(*arguments)
        assert (status, output) == (2, "")
        assert "Traceback" not in errors
        return errors

    return run


@pytest.fixture
def save(tmp_path):
    def write(content, name="problem.toml"):
        path = tmp_path / name
        path.unlink(missing_ok=True)  # some file systems wait for the disk when a file is overwritten
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write
