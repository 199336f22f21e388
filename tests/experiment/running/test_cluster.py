"""A real dask scheduler and workers on loopback. The workers start in an empty folder."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from distributed import Client

import qrbench
from qrbench.experiment.storage.store import partial_runs
from tests.conftest import need_r
from tests.experiment.running.processes import (
    alive,
    calls,
    finish,
    release,
    start,
    start_held,
    untimed,
    wait_for,
    write_study,
)

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("study")]
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Cluster:
    def __init__(self, folder):
        self.folder, self.workers = folder, []
        self.scheduler = self._spawn("scheduler", "--port", "0", "--scheduler-file", "scheduler.json")
        file = folder / "scheduler.json"
        wait_for(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        self.address = json.loads(file.read_text())["address"]

    def _spawn(self, role, *arguments, environment=None):
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *arguments, *LOOPBACK]
        return subprocess.Popen(
            command, cwd=self.folder, stderr=subprocess.DEVNULL, env=os.environ | (environment or {})
        )

    def add_workers(self, count, **environment):
        options = (self.address, "--nthreads", "1", "--no-nanny")
        self.workers += [self._spawn("worker", *options, environment=environment) for _ in range(count)]
        with Client(self.address) as client:
            client.wait_for_workers(len(self.workers), timeout=60)


@pytest.fixture
def cluster(tmp_path_factory):
    made = Cluster(tmp_path_factory.mktemp("cluster"))
    yield made
    for process in [*made.workers, made.scheduler]:
        process.kill()
        process.wait()


def test_the_records_are_the_same_though_files_vanish_and_a_worker_is_killed(cluster, uninterrupted):
    cluster.add_workers(2)
    run = start_held("--scheduler", cluster.address)
    for name in ("mine.py", "rows.csv"):
        Path(name).unlink()
    (orphan,) = psutil.Process(cluster.workers[0].pid).children()
    cluster.workers[0].kill()
    wait_for(lambda: not alive(orphan.pid), 10)
    release()
    done = finish(run)
    assert done.returncode == 0, done.stderr
    assert untimed().equals(uninterrupted) and len(calls()) > 24
    assert not any(map(alive, calls()))
    assert "127.0.0.1" not in Path("results/study/manifest.json").read_text()


def test_a_method_in_r_reaches_workers_that_lack_its_files(cluster, uninterrupted):
    need_r()
    write_study(in_r=True)
    Path("mine.R").rename("helper.R")
    Path("mine.R").write_text('source("helper.R")')
    run = start("run", "study.yaml", "--scheduler", cluster.address)
    wait_for(lambda: partial_runs(Path("results")))
    for name in ("mine.R", "helper.R"):
        Path(name).unlink()
    cluster.add_workers(1)
    done = finish(run)
    assert done.returncode == 0, done.stderr
    assert untimed()["check_loss"].tolist() == pytest.approx(uninterrupted["check_loss"].tolist())
    assert len(set(calls())) == 1
    wait_for(lambda: not any(map(alive, calls())), 10)


def test_a_run_stopped_on_the_cluster_or_by_its_loss_resumes_locally(cluster, cli, uninterrupted):
    cluster.add_workers(1)
    run = start_held("--scheduler", cluster.address, workers=1)
    run.send_signal(signal.SIGINT)
    assert finish(run).returncode == 130
    wait_for(lambda: not any(map(alive, calls())), 10)

    held = len(calls())
    run = start("run", "study.yaml", "--scheduler", cluster.address)
    wait_for(lambda: len(calls()) > held)
    cluster.scheduler.kill()
    done = finish(run)
    assert done.returncode == 2 and "The cluster at" in done.stderr and "Traceback" not in done.stderr
    release()
    assert "Resuming study" in cli("run", "study.yaml").stderr
    assert untimed().equals(uninterrupted)


def test_a_worker_on_another_version_is_refused(cluster, tmp_path):
    other = shutil.copytree(
        Path(qrbench.__file__).parent,
        tmp_path / "other/qrbench",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    (other / "__init__.py").write_text(
        (other / "__init__.py").read_text().replace(qrbench.__version__, "9.9")
    )
    cluster.add_workers(1, PYTHONPATH=str(other.parent))
    done = finish(start("run", "study.yaml", "--scheduler", cluster.address))
    assert done.returncode == 2 and "another version of qrbench (9.9+" in done.stderr
    assert not calls()


def test_an_unreachable_scheduler_is_a_clear_error():
    with socket.socket() as closed:  # bound, so that nothing else can be there, but not listening
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        done = finish(start("run", "study.yaml", "--scheduler", address))
    assert done.returncode == 2 and f"No dask scheduler answers at {address}" in done.stderr
    assert "Traceback" not in done.stderr and not Path("results").exists()
