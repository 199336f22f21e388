"""Each member against an independent computation of what it claims."""

import numpy as np
import pytest
from scipy.optimize import linprog
from sklearn.gaussian_process.kernels import Matern
from sklearn.kernel_ridge import KernelRidge

from qrbench.methods.blend import kernel, stacking
from qrbench.methods.blend.additive import RidgeDesign
from qrbench.methods.blend.boosting import boost, huber
from qrbench.methods.blend.cholesky import inverse_cholesky
from qrbench.methods.blend.features import Features, Preparation, Training
from qrbench.methods.blend.folds import Folds
from qrbench.methods.blend.forests import grow_forest
from qrbench.methods.blend.progress import StageBar
from qrbench.methods.blend.transforms import POWERS, Power
from qrbench.solvers.problem import check_loss


def numbers(X):
    return Features(X, np.zeros(X.shape[1], int), np.zeros(X.shape[1], int))


def independent(features, y, weights):
    return Training(features, y, weights, Folds.of_shuffled(len(y)))


@pytest.mark.parametrize("power", POWERS)
def test_a_transformation_rises_and_has_an_inverse_on_the_whole_line(power):
    transform, values = (
        Power.of(np.random.default_rng(0).lognormal(size=200), power),
        np.linspace(-50, 500, 999),
    )
    assert (np.diff(transform(values)) > 0).all()
    assert transform.inverse(transform(values)) == pytest.approx(values)


@pytest.mark.parametrize("seed", range(5))
def test_the_stacking_weights_reach_the_optimum_of_highs(seed):
    random = np.random.default_rng(seed)
    y, weights, tau = random.normal(size=80), random.uniform(0.5, 2, 80), random.uniform(0.1, 0.9)
    members = y[:, None] * random.random(4) + random.normal(size=(80, 4)) * random.random(4)
    rows = np.block([[members, np.eye(80), -np.eye(80)], [np.ones(4), np.zeros(160)]])
    best = linprog(np.r_[np.zeros(4), tau * weights, (1 - tau) * weights], A_eq=rows, b_eq=np.r_[y, 1]).fun
    assert check_loss(
        y - members @ stacking._optimum(members, y, tau, weights, False), tau, weights
    ) == pytest.approx(best)


@pytest.mark.parametrize("n", [1, 64, 201])
def test_the_inverse_of_a_cholesky_factor(n):
    root = np.random.default_rng(0).normal(size=(n, 2 * n))
    matrix = root @ root.T
    assert inverse_cholesky(matrix) == pytest.approx(np.linalg.inv(np.linalg.cholesky(matrix)), abs=1e-12)


def test_the_kernel_and_its_leave_one_out_predictions_are_scikit_learns(monkeypatch):
    random = np.random.default_rng(0)
    X, weights = random.normal(size=(60, 2)), random.uniform(0.5, 2, 60)
    y = np.sin(X[:, 0]) + random.normal(0, 0.3, 60)
    monkeypatch.setattr(kernel, "_length_scales", lambda *_: (np.array([1.5, 0.5]), 0.1))
    model, left_out = kernel.fit_kernel(independent(numbers(X), y, weights), random)
    gram, centred = Matern(5**0.5, nu=2.5)(model.centres), y - model.intercept

    def theirs(alpha, rows):
        fit = KernelRidge(alpha, kernel="precomputed").fit(gram[rows][:, rows], centred[rows], weights[rows])
        return model.intercept + fit.predict(gram[:, rows])

    everything, fitted = np.arange(60), model.predict(numbers(X))
    (alpha,) = (
        each
        for each in 0.1 * 3.0 ** np.arange(-4, 4)
        if np.allclose(theirs(each, everything), fitted, atol=1e-3)
    )
    assert left_out == pytest.approx([theirs(alpha, everything != i)[i] for i in everything], abs=1e-3)


def test_no_out_of_fold_prediction_knows_its_own_response():
    random = np.random.default_rng(0)
    X, y, weights = random.normal(size=(1500, 3)), random.normal(size=1500), np.ones(1500)
    X[:, 2] = random.integers(500, size=1500)
    folds = Folds.of_shuffled(1500)
    preparation, features = Preparation.learn(X, y, weights, folds, [2], np.zeros(3, int), random)
    forest, leaves = grow_forest(independent(features, y, weights), y, random, 30, 1, 1.0)
    for own in (features.values[:, -1], forest.mean(leaves), RidgeDesign(features, weights, folds).fit(y)[1]):
        assert np.corrcoef(own, y)[0, 1] < 0.15
    for own in (preparation.apply(X).values[:, -1], forest.mean(forest.leaves(features))):
        assert np.corrcoef(own, y)[0, 1] > 0.4


def test_boosted_out_of_fold_predictions_are_those_of_each_folds_own_model():
    random = np.random.default_rng(0)
    X, start = random.normal(size=(300, 2)), random.normal(size=300)
    y = start + np.sign(X[:, 0]) + random.normal(size=300)
    rows = independent(numbers(X), y, np.ones(300))
    model, added = boost(rows, start, huber(1), 0, StageBar(), 100, num_leaves=4)
    own = [each.predict(X[held]) for each, held in zip(model.models, rows.folds.held_out(), strict=True)]
    assert added == pytest.approx(np.concatenate(own)) and np.corrcoef(added, np.sign(X[:, 0]))[0, 1] > 0.9
