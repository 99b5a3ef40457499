import json
import os
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import pytest
from helpers import FIXTURES

import pmo2sdp as pmo

GOOD = FIXTURES / "example.toml"


class Fatal(pmo.Problem):
    """Ends the process that receives it."""

    def __reduce__(self):
        return os._exit, (1,)


class Idle(ThreadPoolExecutor):
    def submit(self, *_):
        raise AssertionError("nothing should be solved again")


def statuses(records):
    return {os.path.basename(record["problem"]): record["status"] for record in records}


def test_a_bad_problem_loses_nothing_else(command, save, tmp_path):
    status, output, _ = command("batch", save('minimize = "sin(x)"'), GOOD, tmp_path / "absent.toml", "--workers", 1)
    assert status == 2
    assert statuses(map(json.loads, output.splitlines())) == {
        "problem.toml": "error",
        "example.toml": "optimal",
        "absent.toml": "error",
    }


@pytest.mark.parametrize("own_executor", [False, True])
def test_a_dead_worker_loses_nothing_else(own_executor):
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        records = pmo.batch([Fatal(minimize="x^2", title="fatal"), GOOD], executor=executor if own_executor else None)
        assert statuses(records) == {"fatal": "crashed", "example.toml": "optimal"}


def test_a_rerun_skips_what_is_finished(save, tmp_path):
    output, other = tmp_path / "results.jsonl", save('minimize = "x^2 + 1"')
    with ThreadPoolExecutor(1) as executor:
        first = list(pmo.batch([GOOD, other], executor=executor, output=output))
        assert list(pmo.batch([GOOD, other], executor=Idle(), output=output)) == first
        output.write_text(output.read_text()[:-50])
        assert list(pmo.batch([GOOD], executor=Idle(), output=output)) == first[:1]
        assert next(pmo.batch([other], executor=executor, output=output))["value"] == pytest.approx(1)
        other.write_text('minimize = "x^2 + 2"')
        assert next(pmo.batch([other], executor=executor, output=output))["value"] == pytest.approx(2)
    assert json.loads(output.read_text().splitlines()[-2])["value"] == pytest.approx(1)


def test_another_file_is_not_appended_to(save, refusal):
    path = save('minimize = "x^2"')
    assert "no batch result" in refusal("batch", GOOD, "-o", path)
    assert path.read_text() == 'minimize = "x^2"'


def test_a_real_dask_cluster(command):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        status, output, _ = command(
            "batch", GOOD, FIXTURES / "awkward" / "empty.toml", "--scheduler", cluster.scheduler_address
        )
        with distributed.Client(cluster) as own:
            for scheduler in (own, cluster.scheduler_address):
                for _ in pmo.batch([GOOD], scheduler=scheduler):
                    assert distributed.get_client() is own
            assert (own.status, own.submit(abs, -1).result()) == ("running", 1)
    assert status == 0
    assert statuses(map(json.loads, output.splitlines())) == {"example.toml": "optimal", "empty.toml": "infeasible"}
