import dataclasses
from pathlib import Path

import numpy as np
import pytest
import yaml

from qrbench.experiment.running import runner
from qrbench.experiment.running.replication import replicate
from qrbench.experiment.storage.journal import Finished
from qrbench.experiment.storage.store import read_run
from qrbench.methods.registry import METHODS
from qrbench.report.gate import objections, remarks
from tests.report.runs import made_up

SIM2 = {"name": "sim2", "paper": "zheng2011"}  # which has 0.636 (0.147) for IP-QReg at the median


def in_this_process(plan, tasks, *_):
    for task in tasks:
        units = replicate(plan, task, plan.units(task.scenario), len)
        yield Finished(*task, [record for unit in units for record in unit], 0.0)


@pytest.mark.parametrize("reps", [5, 100])
def test_check_fails_on_a_broken_solver_and_passes_on_the_real_one(cli, monkeypatch, reps):
    monkeypatch.setattr(runner, "run_locally", in_this_process)
    run = ("run", "sim2", "--reps", reps, "--method", "IP-QReg")
    cli(*run)
    assert cli("check", "results").exit_code == 0

    real = METHODS["interior"].solve

    def upside_down(problem):  # fits the quantile 1 − τ
        return dataclasses.replace(real(dataclasses.replace(problem, tau=1 - problem.tau)), tau=problem.tau)

    monkeypatch.setitem(METHODS["interior"].__dict__, "solve", upside_down)
    cli(*run)
    result = cli("check", Path("results/sim2"))
    assert result.exit_code == 1
    assert "FAIL sim2, IP-QReg, τ = 0.25, mad" in result.stdout and "τ = 0.75" in result.stdout
    assert "τ = 0.5," not in result.stdout


def test_failed_fits_are_named():
    (line,) = objections(made_up({"A": [1.0, None]}, statuses={("A", 1): "failed"}))
    assert line == "study, A, τ = 0.5: 1 failed, first in replication 1: boom"


@pytest.mark.parametrize(
    ("listed", "objected"),
    [
        ({}, False),
        ({"methods": ["IP-QReg"], "taus": [0.5]}, False),
        ({"taus": [0.25]}, True),
        ({"metrics": ["gap"]}, True),
    ],
)
def test_a_known_difference_excuses_only_its_own_cells(listed, objected):
    run = made_up(
        {"IP-QReg": np.linspace(0.7, 0.9, 100)}, known_differences=[{"reason": "Why."} | listed], **SIM2
    )
    assert bool(list(objections(run))) == objected


@pytest.mark.parametrize("reps", [1, 2, 5])
def test_a_short_run_is_not_failed_for_its_noise(reps):
    random = np.random.default_rng(reps)
    for _ in range(60):  # skewed, and truly 9% off, which a full run would call near
        values = random.gamma(16, 0.636 * 1.09 / 16, reps)
        assert not list(objections(made_up({"IP-QReg": values}, **SIM2)))


RESULTS = Path(__file__).parents[2] / "results"
WAIVED = np.linspace(0.7, 0.9, 100)
CELL = {"method": "IP-QReg", "metric": "mad", "tau": 0.5, "ours": 0.8, "sd": 0.06}


def with_waiver(values, cell=CELL, **keys):
    known = {"reason": "Why.", "draws": {"seed": 0, "reps": 100}, "cells": [cell]}
    return made_up({"IP-QReg": values}, known_differences=[known], **SIM2, **keys)


@pytest.mark.parametrize(
    ("values", "seed", "objected"),
    [
        (WAIVED * 1.005, 0, False),
        (WAIVED * 1.02, 0, True),
        (WAIVED * 0.636 / 0.8, 0, True),  # it now matches the paper, which is a move too
        (WAIVED * 1.02, 1, False),
        (WAIVED * 1.5, 1, True),
        (WAIVED[-3:], 0, False),
        (WAIVED[-3:] * 1.5, 0, True),
        (WAIVED[::40] * 100, 0, True),
    ],
)
def test_a_known_difference_fails_when_our_value_moves(values, seed, objected):
    lines = list(objections(with_waiver(values, seed=seed)))
    assert ["known_differences records 0.8." in line for line in lines] == [True] * objected


def test_the_line_that_a_failure_prints_is_the_waiver():
    (line,) = objections(made_up({"IP-QReg": WAIVED}, **SIM2))
    run = with_waiver(WAIVED, yaml.safe_load(line.partition("would be ")[2]))
    assert not list(objections(run)) and not list(remarks(run))


def test_a_waiver_with_nothing_to_cover_or_no_bound_is_reported():
    def remarked(values, **listed):
        run = made_up({"IP-QReg": values}, known_differences=[{"reason": "Why."} | listed], **SIM2)
        return " ".join(remarks(run))

    listed = {"methods": ["IP-QReg"], "metrics": ["mad"], "taus": [0.5]}
    assert "nothing left to cover" in remarked(WAIVED - 0.16, **listed)
    assert "no bound" in remarked(WAIVED, **listed)
    assert "nothing left" not in remarked(WAIVED[:3] - 0.06, **listed)  # too short to tell
    assert "τ = 0.1, mad: it does not differ" in remarked(WAIVED, cells=[CELL, CELL | {"tau": 0.1}])


def test_an_exact_fit_of_a_paper_must_converge():
    run = read_run(RESULTS / "sim2")
    run.records.loc[run.records["method"] == "IP-QReg", "status"] = "not_converged"
    assert [line.split(", first")[0] for line in objections(run)] == [
        f"sim2, IP-QReg, τ = {tau}: 100 did not converge" for tau in (0.25, 0.5, 0.75)
    ]
