"""`check --against`, on damaged copies of the stored runs."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from qrbench.display.formats import as_csv
from qrbench.experiment.storage.records import read_records

RESULTS = Path(__file__).parents[2] / "results"


def copy_of(name, change=lambda records: None, reps=3, without=None, **keys):
    folder = shutil.copytree(RESULTS / name, Path("fresh", name))
    manifest, records = (
        json.loads((folder / "manifest.json").read_bytes()),
        read_records(folder / "records.csv"),
    )
    manifest["config"] |= {"reps": reps} | keys
    manifest["config"]["methods"].pop(without, None)
    records = records[(records["rep"] < reps) & records["method"].isin(manifest["config"]["methods"])].copy()
    change(records)
    (folder / "manifest.json").write_text(json.dumps(manifest))
    (folder / "records.csv").write_text(as_csv(records), encoding="utf-8")
    return folder


def altering(column, change, where="rep >= 0"):
    def alter(records):
        rows = records.query(where).index
        records.loc[rows, column] = change(records.loc[rows, column])

    return alter


IP, FOREST = "method == 'IP-QReg'", "method == 'QReg forest'"
ONE = f"{IP} and rep == 2 and tau == 0.5"
CYCLING = "status == 'not_converged'"


@pytest.mark.parametrize(
    ("name", "change", "named"),
    [
        ("sim2", altering("mad", lambda mad: mad * 100, "method == 'SV-QReg'"), "SV-QReg, τ = 0.25, mad"),
        ("sim2", altering("mad", lambda mad: mad * 1.5), "more cells have changed"),
        ("sim2", altering("status", lambda _: "not_converged", IP), "is not_converged, and was ok"),
        ("sim2", altering("status", lambda _: "skipped", ONE), "is skipped, and was ok"),
        ("sim2", altering("mad", lambda mad: mad * 1.02, ONE), "IP-QReg, τ = 0.5, mad, replication 2"),
        ("sim2", altering("mad", lambda mad: mad * 0.98, ONE), "(-2.0%)"),
        ("sim2", altering("mad", lambda mad: mad * np.nan, ONE), "the value is missing"),
        ("sim2", altering("mad", lambda mad: mad * np.inf, ONE), "it is inf"),
        ("sim2", lambda records: records.pop("coverage"), "the value is missing"),
        ("sim2", altering("mad", lambda mad: mad * 1.1, FOREST), "QReg forest"),
        ("sim2", altering("coverage", lambda share: share + 0.03, ONE), "coverage"),
        ("sim2", altering("nonzeros", lambda count: count - 1, ONE), "nonzeros"),
        ("sim2", altering("gap", lambda gap: gap + 1e-4, ONE), "gap"),
        ("sim2", altering("iterations", lambda count: count * 10, ONE), "iterations"),
        ("newton-sim1", altering("chosen_l1", lambda l1: l1 * 2, "rep == 0 and tau == 0.5"), "chosen_l1"),
        ("boston", altering("check_loss", lambda loss: loss * 3, CYCLING), "GDS-QReg 2"),
    ],
)
def test_damage_fails_and_is_named(cli, name, change, named):
    result = cli("check", copy_of(name, change), "--against", RESULTS / name)
    assert result.exit_code == 1 and named in result.stdout
    assert len(result.stdout.splitlines()) <= 11


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("sim2", altering("seconds", lambda seconds: seconds * 100)),
        ("sim2", altering("mad", lambda mad: mad * 1.001)),
        ("sim2", altering("mad", lambda mad: mad * 1.02, FOREST)),
        ("sim3", altering("objective", lambda value: value * 5, "objective < 1e-10")),
        ("boston", altering("check_loss", lambda loss: loss * 1.2, CYCLING)),
        ("boston", altering("status", lambda _: "ok")),
    ],
)
def test_what_another_machine_may_change_passes(cli, name, change):
    copy_of(name, change)
    result = cli("check", "fresh", "--against", RESULTS)
    assert result.exit_code == 0 and "in 3 replications are as in the baseline" in result.stdout


@pytest.mark.parametrize(("where", "status"), [("rep == 0 and tau == 0.5", 0), ("tau == 0.5", 1)])
def test_tuning_may_rarely_reach_the_same_fit_by_another_setting(cli, where, status):
    change = altering(["chosen_l2", "objective"], lambda values: values * 2, f"method == 'DrQR' and {where}")
    assert cli("check", copy_of("drqr-boston", change), "--against", RESULTS).exit_code == status


def test_the_worst_record_comes_first(cli):
    def change(records):
        altering("mad", lambda mad: mad * 1.1)(records)
        altering("mad", lambda mad: mad * 3, ONE)(records)

    first = cli("check", copy_of("sim2", change), "--against", RESULTS).stdout.splitlines()[0]
    assert first.startswith("FAIL sim2, IP-QReg, τ = 0.5, mad, replication 2") and "2 more" in first


def test_a_method_may_be_added_but_not_lost(cli):
    fewer = copy_of("sim2", without="MM-QReg")
    result = cli("check", fewer, "--against", RESULTS)
    assert (
        result.exit_code == 1 and "MM-QReg, τ = 0.25, replication 0: the record is missing" in result.stdout
    )
    assert cli("check", RESULTS / "sim2", "--against", fewer).exit_code == 0


def test_the_tolerance_can_be_set(cli):
    run = copy_of("sim2", altering("mad", lambda mad: mad * 1.02))
    assert cli("check", run, "--against", RESULTS, "--tolerance", 0.03).exit_code == 0
    assert cli("check", run, "--tolerance", 0.03).exit_code == 2


def test_runs_that_share_nothing_are_an_error(cli):
    for run, baseline, message in [
        (copy_of("sim2", seed=1), RESULTS, "its seed is 1"),
        (copy_of("sim1"), RESULTS / "sim2", "shares no record"),
        (RESULTS / "sim3", "fresh", 'no run named "sim3"'),
    ]:
        result = cli("check", run, "--against", baseline)
        assert result.exit_code == 2 and message in result.stderr


@pytest.mark.parametrize(("unique", "objective", "status"), [(0, 1, 0), (1, 1, 1), (0, 1.0001, 1)])
def test_another_optimum_passes_only_if_there_are_several_and_it_is_as_good(cli, unique, objective, status):
    def change(records):
        records["unique"] = float(unique)
        altering("mad", lambda mad: mad * 1.03, ONE)(records)
        altering("objective", lambda value: value * objective, ONE)(records)

    assert cli("check", copy_of("sim2", change), "--against", RESULTS / "sim2").exit_code == status
    assert cli("check", "fresh/sim2", "--against", RESULTS / "sim2", "--tolerance", 0.01).exit_code == 1


@pytest.mark.parametrize(("factor", "where"), [(1.2, IP), (1.06, IP), (1.2, f"{IP} and tau == 0.5")])
def test_other_optima_cannot_all_be_worse(cli, factor, where):
    def change(records):
        records["unique"] = 0.0
        altering("mad", lambda mad: mad * factor, where)(records)

    result = cli("check", copy_of("sim2", change), "--against", RESULTS / "sim2")
    assert result.exit_code == 1 and "on average" in result.stdout


@pytest.mark.parametrize(("column", "status"), [("mad", "ok"), ("coverage", "ok"), ("mad", "not_converged")])
def test_a_given_tolerance_always_rules(cli, column, status):
    def prepare(records):
        records["unique"], records["status"] = 0.0, status

    def change(records):
        prepare(records)
        altering(column, lambda value: value * 1.01, ONE)(records)

    shutil.move(copy_of("sim2", prepare), "before")
    command = ("check", copy_of("sim2", change), "--against", "before")
    assert [cli(*command, *given).exit_code for given in ([], ["--tolerance", 1e-6])] == [0, 1]
