"""A real dask scheduler and two workers, each a process on this machine's loopback address."""

import json
import os
import signal
import subprocess
import time
from contextlib import closing

import distributed
import pytest

from cases import misbehaving
from dpwitness.audits import audit, resume
from dpwitness.audits._execution.pool import Placement, Pool
from dpwitness.audits._execution.tasks import Setup
from dpwitness.audits._internal import assignment_of, read_options
from dpwitness.audits._model.errors import Interruption
from helpers import CASES, ENVIRONMENT, SUM

OPTIONS = SUM | {"calls": 10_000, "seed": 0}


@pytest.fixture
def cluster(folder):
    quiet = {"env": ENVIRONMENT, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    shared = ["--host", "127.0.0.1", "--no-dashboard", "--scheduler-file", "scheduler.json"]
    scheduler = ["dask", "scheduler", "--port", "0", "--dashboard-address", "127.0.0.1:0", *shared]
    processes = [subprocess.Popen(scheduler, **quiet)]
    processes += [subprocess.Popen(["dask", "worker", "--no-nanny", "--nthreads", "1", *shared], **quiet) for _ in "ab"]
    try:
        with distributed.Client(scheduler_file="scheduler.json", timeout=120) as client:
            client.wait_for_workers(2, timeout=120)
        yield json.loads((folder / "scheduler.json").read_text())["address"], processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_loses_a_worker_and_then_its_scheduler(cluster, monkeypatch):
    # One test, since a cluster is slow to start.
    address, (scheduler, *workers) = cluster
    survives_a_killed_worker_and_does_not_retry_a_killer(address, workers)
    gives_fresh_processes_and_leaves_a_checkpoint(address, scheduler, monkeypatch)


def survives_a_killed_worker_and_does_not_retry_a_killer(address, workers):
    # The slow twin reads the clock, so its trace would take other calls.
    local = audit(misbehaving.leaky, isolate=False, trace="off", **OPTIONS)

    killer = audit(f"{CASES}/misbehaving.py:sometimes_kills_itself", cluster=address, **OPTIONS)
    assert (killer.verdict, "not tried again" in killer.reason) == ("error", True)

    def kill_one(progress):
        if progress.spent > 0.5 and workers[0].poll() is None:
            os.kill(workers[0].pid, signal.SIGKILL)
            time.sleep(0.1)

    found = audit(f"{CASES}/misbehaving.py:slow", cluster=address, on_progress=kill_one, trace="off", **OPTIONS)
    assert any("1 worker of the cluster went away" in note for note in found.notes)
    assert (found.verdict, found.witness) == ("violation", local.witness)


def gives_fresh_processes_and_leaves_a_checkpoint(address, scheduler, monkeypatch):
    target = f"{CASES}/misbehaving.py:sound"
    assignment = assignment_of(target, read_options(**SUM))

    class Where:
        def run(self, mechanism, tick):
            yield os.getpid()

    def new_pool():
        return closing(Pool(Setup(assignment.target, assignment.domain, 30), Placement(cluster=address)))

    def process_of(pool):
        ((_, reply, _),) = pool.run(iter([Where()]))
        return reply.results[0]

    def kill_the_scheduler(progress):
        if progress.spent > 0.7:
            scheduler.kill()
            scheduler.wait()

    with new_pool() as first:
        before = process_of(first)
        with new_pool() as second:
            assert process_of(second) != before
        assert process_of(first) == before

        partial = audit(target, cluster=address, on_progress=kill_the_scheduler, **OPTIONS)
        monkeypatch.setattr("dpwitness.audits._execution.cluster._SECONDS_TO_CONNECT", 0.1)
        with pytest.raises(Interruption, match="scheduler"):
            new_pool()
    assert partial.checkpoint
    assert f"scheduler at {address} stopped answering" in partial.reason
    whole = resume(partial, isolate=False)
    assert (whole.verdict, whole.checkpoint) == ("no-violation-found", None)
