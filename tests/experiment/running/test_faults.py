"""What is promised after each fault, with real processes."""

import resource
import shlex
import signal
import subprocess
from pathlib import Path

import pytest

from qrbench.experiment.config.plan import load_plan
from qrbench.experiment.storage import identity, manifest
from qrbench.experiment.storage.store import partial_runs
from qrbench.system import files
from tests.experiment.running.processes import (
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

pytestmark = [
    pytest.mark.slow,
    pytest.mark.usefixtures("study"),
    pytest.mark.filterwarnings("ignore::qrbench.errors.Notice"),
]
RUN = ("run", "study.yaml", "--jobs", 2)


def stop(process, how=signal.SIGKILL):
    process.send_signal(how)
    done = finish(process)
    release()
    return done


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_stopped_run_leaves_no_workers_and_resumes(how, cli, uninterrupted):
    process = start_held(*RUN[2:])
    workers = set(calls())
    process.send_signal(how)
    stopped = finish(process)  # while its fits are still held, so it cannot have waited for them
    wait_for(lambda: not any(map(alive, workers)), 10)
    if how != signal.SIGKILL:
        assert stopped.returncode == 130 and "The same command resumes" in stopped.stderr
        assert "Traceback" not in stopped.stderr
    done = kept()
    for path in ("results", "results/study"):
        assert f"partial run: {done} of 12 replications" in cli("table", path).stdout
    release()
    Path("calls").unlink()
    resumed = cli(*RUN)
    assert resumed.exit_code == 0 and f"Resuming study: {done} of 12" in resumed.stderr
    assert 0 <= len(calls()) - 2 * (12 - done) <= 2  # each worker repeats its first fit, to time it warm
    assert untimed().equals(uninterrupted) and not partial_runs(Path("results"))


def test_a_torn_or_damaged_entry_is_redone(cli, uninterrupted):
    stop(start_held(*RUN[2:]))
    done, journal = kept(), partial_runs(Path("results"))[0] / "journal.log"
    journal.write_bytes(journal.read_bytes().replace(b'"tau": 0.25', b'"tau": 0.35', 1)[:-20])
    assert f"{done - 2} of 12 replications are done. A torn or damaged entry" in cli(*RUN).stderr
    assert untimed().equals(uninterrupted)


@pytest.mark.parametrize("room", [2500, 10**9], ids=["while working", "while storing"])
def test_a_full_disk_loses_nothing(room, cli, uninterrupted, monkeypatch):
    cli(*RUN, "--reps", 1)
    if room < 10**9:  # a limit on file size fails writes as a full disk does, part of the way through
        done = finish(start(*RUN, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))))
        status, stderr = done.returncode, done.stderr
    else:
        with monkeypatch.context() as patch:
            patch.setattr(
                "qrbench.experiment.storage.workspace.as_csv",
                lambda _: Path("/dev/full").write_text("x"),
            )
            result = cli(*RUN)
        status, stderr = result.exit_code, result.stderr
    assert status == 2 and "The same command resumes" in stderr and "Traceback" not in stderr
    assert kept() > 0 and len(untimed()) == 2
    assert "Resuming study" in cli(*RUN).stderr
    assert untimed().equals(uninterrupted)


def test_work_on_other_data_is_not_mixed_in_and_is_still_there_later(cli, uninterrupted):
    stop(start_held(*RUN[2:]))
    with Path("rows.csv").open("a") as rows:
        rows.write("1,1\n")
    other = cli(*RUN)
    assert "Not resuming" in other.stderr and "Resuming study" not in other.stderr
    assert not (untimed()["check_loss"] == uninterrupted["check_loss"]).any()
    write_study()
    assert "Resuming study" in cli(*RUN).stderr
    assert untimed().equals(uninterrupted)


def test_the_fingerprint_follows_config_code_and_version_but_not_wording(monkeypatch):
    def fingerprint(*overrides):
        return manifest.new_manifest(load_plan("study.yaml", overrides=overrides), 1)["fingerprint"]

    seen = [fingerprint(), fingerprint("seed=1"), fingerprint("reps=3"), fingerprint("data.train=20")]
    assert fingerprint("title=Other", "jobs=1") == seen[0]
    Path("mine.py").write_text(Path("mine.py").read_text() + "import helper\n")
    for text in ("", "changed = True"):
        Path("helper.py").write_text(text)
        seen.append(fingerprint())
    monkeypatch.setattr(manifest, "identity", lambda: f"{identity.identity()}.1")
    seen.append(fingerprint())
    assert len(set(seen)) == len(seen)


def test_a_second_run_is_refused_and_the_finished_run_stands_until_it_is_replaced(cli, uninterrupted):
    cli(*RUN, "--reps", 2)
    first = start_held(*RUN[2:])
    second = cli(*RUN, "--reps", 3)
    assert second.exit_code == 2 and "Another run is writing results/study" in second.stderr
    assert len(untimed()) == 4
    release()
    archived = finish(first).stderr.split("is now ")[1].splitlines()[0]
    assert untimed().equals(uninterrupted) and len(untimed(archived)) == 4
    assert untimed(cli(*RUN, "--reps", 1).stderr.split("is now ")[1].split()[0]).equals(uninterrupted)
    subprocess.run(["git", "init", "-q"], check=True)
    listed = subprocess.run(["git", "status", "-suall", "results"], capture_output=True, text=True).stdout
    assert "results/study/" in listed and ".archive" not in listed and ".partial" not in listed


@pytest.mark.parametrize("platform", ["linux", "win32"])
def test_folders_are_exchanged_with_and_without_the_systems_help(platform, monkeypatch):
    monkeypatch.setattr(files.sys, "platform", platform)
    for name in "ab":
        Path(name, f"was-{name}").mkdir(parents=True)
    files.exchange(Path("a"), Path("b"))
    assert sorted(path.as_posix() for path in Path().glob("*/was-*")) == ["a/was-b", "b/was-a"]


@pytest.mark.parametrize(
    ("config", "message"),
    [("...yaml", "cannot name a run"), (".archive.yaml", "cannot name a run"), ("docs.yaml", "is not a run")],
)
def test_no_name_writes_outside_out_or_over_other_files(config, message, cli):
    Path(config).write_text(Path("study.yaml").read_text())
    Path("deep/out/docs").mkdir(parents=True)
    Path("deep/out/docs/thesis.tex").touch()
    result = cli("run", config, "--out", "deep/out")
    assert result.exit_code == 2 and message in result.stderr
    assert [path.name for path in Path("deep").rglob("*")] == ["out", "docs", "thesis.tex"]


def test_a_crash_or_a_hang_costs_that_fit_alone(cli, uninterrupted):
    faults = {"segfault": "Segmentation fault", "exit": "exit status 7", "hang": "time limit of 1.5 s"}
    write_study(
        "".join(f"  {fault}: {{method: mine.py:fit, fault: {fault}}}\n" for fault in faults)
        + "time_limit: 1.5"
    )
    assert cli(*RUN, "--reps", 2).exit_code == 1
    records = untimed()
    failed = (records["method"] != "mine") & (records["tau"] == 0.5)
    assert ((records["status"] == "failed") == failed).all()
    assert all(faults[row.method] in row.message for row in records[failed].itertuples())
    assert set(records["check_loss"][~failed]) == set(uninterrupted["check_loss"][:4])


def test_a_slow_import_does_not_count_against_the_time_limit(cli):
    write_study("time_limit: 1")
    Path("mine.py").write_text(Path("mine.py").read_text() + "time.sleep(1.5)\n")
    assert cli(*RUN, "--reps", 1).exit_code == 0


@pytest.mark.parametrize(
    ("fault", "words"), [("raise", "ZeroDivisionError"), ("segfault", "Segmentation fault")]
)
def test_the_printed_command_gives_the_traceback(fault, words, cli):
    stderr = cli(*RUN, "--reps", 1, "--set", f"methods.mine.fault={fault}").stderr
    done = finish(start(*shlex.split(stderr.split("For the traceback: qrbench ")[1])))
    assert done.returncode != 0 and words in done.stderr and 'mine.py", line' in done.stderr


def test_debug_repeats_the_runs_own_draw(cli, uninterrupted):
    assert repr(float(uninterrupted["check_loss"][14])) in cli("debug", "study.yaml", "--rep", 7).stdout
    assert not Path("results").exists()
