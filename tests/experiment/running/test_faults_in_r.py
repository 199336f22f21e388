"""The promises of test_faults.py, for a method in R."""

import shlex
import signal
from pathlib import Path

import psutil
import pytest

import qrbench
from tests.conftest import need_r
from tests.experiment.running.processes import (
    R_METHOD,
    alive,
    calls,
    finish,
    kept,
    release,
    start,
    start_held,
    untimed,
    wait_for,
    write_study,
)

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]
RUN = ("run", "study.yaml", "--jobs", 2)


@pytest.fixture(autouse=True)
def study_in_r(study, monkeypatch):
    need_r()
    write_study(in_r=True)
    Path("temporary").mkdir()
    monkeypatch.setenv("TMPDIR", str(Path("temporary").resolve()))


def assert_nothing_is_left(pids):
    wait_for(lambda: not any(map(alive, pids)), 10)
    wait_for(lambda: not list(Path("temporary").glob("*")), 10)


def assert_same_losses(records, uninterrupted):
    assert records["check_loss"].tolist() == pytest.approx(uninterrupted["check_loss"].tolist())


def test_each_worker_keeps_one_r_which_ends_with_the_run(uninterrupted):
    children = set(psutil.Process().children(recursive=True))
    qrbench.run("study.yaml", jobs=2, progress=False)
    assert len(set(calls())) <= 2
    assert_same_losses(untimed(), uninterrupted)
    assert_nothing_is_left(calls())
    assert set(psutil.Process().children(recursive=True)) <= children


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_run_leaves_no_r_and_resumes(how, cli, uninterrupted):
    process = start_held(*RUN[2:])
    process.send_signal(how)
    finish(process)
    wait_for(lambda: not any(map(alive, calls())), 10)
    if how == signal.SIGINT:
        assert_nothing_is_left(calls())
    release()
    assert f"Resuming study: {kept()} of 12" in cli(*RUN).stderr
    assert_same_losses(untimed(), uninterrupted)


def test_an_error_a_crash_or_a_hang_costs_that_fit_alone(uninterrupted):
    faults = {
        "raise": "RError: no luck",
        "segfault": "Segmentation fault",
        "exit": "exit status 7",
        "hang": "time limit of 1.5 s",
    }
    entries = "".join(f"  {fault}: {{method: mine.R:fit, fault: {fault}}}\n" for fault in faults)
    write_study(entries + "time_limit: 1.5", in_r=True)
    # Neither starting R nor running the script counts against the limit.
    Path("mine.R").write_text(Path("mine.R").read_text() + "Sys.sleep(1.5)\n")
    assert finish(start(*RUN, "--reps", 2)).returncode == 1
    records = untimed()
    failed = (records["method"] != "mine") & (records["tau"] == 0.5)
    assert ((records["status"] == "failed") == failed).all()
    assert all(faults[row.method] in row.message for row in records[failed].itertuples())
    assert_same_losses(records[records["method"] == "mine"], uninterrupted[:4])
    assert_nothing_is_left(calls())


def test_the_printed_command_gives_rs_calls(cli):
    stderr = cli(*RUN, "--reps", 1, "--set", "methods.mine.fault=raise").stderr
    done = finish(start(*shlex.split(stderr.split("For the traceback: qrbench ")[1])))
    assert done.returncode == 1 and 'stop("no luck")' in done.stderr
    assert_nothing_is_left(calls())


@pytest.mark.parametrize("edited", ["mine.R", "helper.R", "prior.csv"])
def test_after_an_edit_nothing_is_kept(cli, edited):
    Path("mine.R").write_text('source("helper.R")\n' + R_METHOD.format(folder=Path.cwd().as_posix()))
    for name in ("helper.R", "prior.csv"):
        Path(name).write_text("1\n")
    run = (*RUN, "--reps", 1, "--set", "methods.mine.files=[prior.csv]", "--extend")
    cli(*run)
    assert "2 records are kept" in cli(*run).stderr
    Path(edited).write_text(Path(edited).read_text() + "2\n")
    assert 'the code of "mine" has changed' in cli(*run).stderr


def test_an_edit_during_a_run_changes_nothing_in_it(uninterrupted):
    process = start_held(*RUN[2:])
    Path("mine.R").write_text("fit <- function(X, y, tau) c(0, 0)")
    for pid in set(calls()):  # so that each worker loads the script again
        psutil.Process(pid).kill()
    release()
    finish(process)
    records = untimed()
    is_ok = records["status"] == "ok"
    assert (~is_ok).sum() == 2
    assert_same_losses(records[is_ok], uninterrupted[is_ok])
