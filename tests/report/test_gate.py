import dataclasses
from pathlib import Path

import numpy as np
import pytest

from qrbench.experiment import runner
from qrbench.experiment.journal import Finished
from qrbench.experiment.replication import replicate
from qrbench.methods.registry import METHODS
from qrbench.report.gate import objections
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
