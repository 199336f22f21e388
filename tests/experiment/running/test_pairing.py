"""Methods meet on the same draws, whichever streams a user's code draws from, and a run notices when they do not."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import qrbench
from qrbench.data.draws import Draw, Sample, same_draws
from qrbench.experiment.config.plan import Task, load_plan
from qrbench.experiment.running.replication import replicate

CODE = """
import os, random
import numpy as np
from scipy import stats
from sklearn.datasets import make_regression

SHIFT = np.random.normal() + random.random()

def generate(rng, n):
    X, y = make_regression(n, 2)
    return X, y + stats.norm.rvs(size=n) + random.random() + SHIFT

def hidden(rng, n):
    X = rng.normal(size=(n, 2))
    return X, X[:, 0] + float(os.environ["NOISE"]) * rng.normal(size=n)

def unseeded(rng, n):
    return np.random.default_rng().normal(size=(n, 2)), rng.normal(size=n)

def fit(X, y, tau):
    level = random.random() + np.random.normal()
    return lambda X: level + np.random.normal(size=len(X)) + random.random()

def luck(y, predicted, tau):
    return random.random() + np.random.random()
"""
STUDY = """
reps: 2
taus: [0.5]
data: {model: "mine.py:generate", train: 30, test: 20}
methods: {a: auto, b: "mine.py:fit"}
metrics: ["mine.py:luck"]
"""


@pytest.fixture(autouse=True)
def code():
    Path("mine.py").write_text(CODE)


def test_global_streams_are_seeded_and_then_restored(config):
    def records(rep):
        plan, state = load_plan(config(text=STUDY)), np.random.get_state()[1:3]
        made = replicate(plan, Task("", rep), plan.units(""), lambda _: None, strict=True)
        frame = pd.DataFrame([each for own in made for each in own])[["check_loss", "luck"]]
        assert np.array_equal(np.random.get_state()[1], state[0]) and np.random.get_state()[2] == state[1]
        np.random.seed()
        return frame

    assert records(0).equals(records(0)) and not (records(0) == records(1)).any(axis=None)


def test_a_digest_sees_any_change_but_rounding():
    random = np.random.default_rng(0)
    X, y = random.normal(size=(5000, 4)), 1e-9 * random.normal(size=5000)
    one_cell = X.copy()
    one_cell[7, 2] += 0.01
    first, rounded, *others = (
        Draw(Sample(*each), None, None).digest
        for each in [
            (X, y),
            (X * (1 + 1e-15 * random.normal(size=X.shape)), y),
            (one_cell, y),
            (X, 2 * y),
            (X[::-1], y[::-1]),
        ]
    )
    assert same_draws(first, rounded) and same_draws(first, np.nan) and not same_draws(first, others).any()


def test_a_generator_that_ignores_the_seed_is_named(config):
    assert "cannot" not in " ".join(load_plan(config(text=STUDY)).cautions)
    assert "other data from one seed" in load_plan(config({"generate": "unseeded"}, text=STUDY)).cautions[0]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::qrbench.FitWarning")
def test_extend_rank_and_check_notice_other_data(config, cli, monkeypatch):
    study = config({"generate": "hidden", '"mine.py:fit"': "simplex"}, text=STUDY)
    for noise, out, method in (("1", "first", "a"), ("1", "same", "b"), ("2", "other", "b")):
        monkeypatch.setenv("NOISE", noise)
        qrbench.run(study, out, methods=[method], jobs=1, progress=False)
    assert cli("rank", "first", "same").exit_code == 0
    apart = cli("rank", "first", "other")
    assert apart.exit_code == 2 and "drew other data" in apart.stderr
    assert "other data than the baseline's" in cli("check", "other", "--against", "same").stdout
    extended = cli("run", study, "--out", "first", "--extend", "--jobs", 1)
    assert "0 records are kept" in extended.stderr and "now draws other data" in extended.stderr
    assert "4 records are kept" in cli("run", study, "--out", "first", "--extend", "--jobs", 1).stderr
