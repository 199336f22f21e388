"""`qrbench check --against`: a run beside an earlier one on the same draws, record by record."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qrbench.data.draws import same_draws
from qrbench.errors import InputError, plural
from qrbench.experiment.storage.records import DIGEST, FIXED, KEYS, STATUSES
from qrbench.experiment.storage.store import Run
from qrbench.report.tables.cells import Key, describe_place

_UNCOMPARED = {*FIXED, DIGEST, "seconds", "grid_end", "unique"}  # a grid's end follows from the chosen value
_COUNT = re.compile(r"trimmed\w*|nonzeros|selected_g\d+|(true|false)_positive_rate|exact_recovery")
_TREES = ("forest", "lightgbm", "xgboost", "sklearn-boost", "blend", "catboost", "chimeraboost")
_SHARES = ("coverage", "interval_coverage", "crossing")
_SEVERITY = dict(zip(STATUSES, (0, 1, 3, 2), strict=True))  # to be skipped is better than to fail


class Slack(NamedTuple):
    """How far a record's values may move: most by a `share` of the larger one, the others by an amount."""

    share: float
    coverage: float
    counts: float


# Each is a few times the most that was measured with other instruction sets for BLAS, NumPy and numba.
_CERTIFIED = Slack(share=0.005, coverage=0.02, counts=0)
_ITERATIVE = Slack(share=0.005, coverage=0.02, counts=1)  # a slope may lie at the edge of the trim rule
# Trees can be cut in several equally good ways, and a quantile of few rows then jumps.
_TREE_BASED = Slack(share=0.25, coverage=0.1, counts=0)
# Where the optimum is not unique, rounding can pick another with the same objective.
_OTHER_OPTIMUM = Slack(share=0.25, coverage=0.1, counts=np.inf)
_SAME_OBJECTIVE = 1e-8
_UNCONVERGED = Slack(share=0.5, coverage=0.25, counts=np.inf)  # such iterates can be chaotic
# The share by which a method's losses may move on average, where one of them may move further.
_MEAN_SHARE = 0.05
_LOSSES = {"mad", "rmise", "crps", "check_loss", "closeness", "rmse", "interval_score"}
_COVERAGE_PER_SHARE = _CERTIFIED.coverage / _CERTIFIED.share  # turns a user's share into a slack for coverage

_WORK_SHARE = 2 / 3  # iterations and memory may change threefold
_WORK_AMOUNTS = {
    "iterations": 10,
    "memory": 0.1,
    "gap": 1e-6,
}  # these may move by this much on top of that share
_TIED_SHARE = 0.02  # the share of a method's records in which tuning may break a tie another way
_ZERO = 1e-9  # what rounding leaves of a perfect fit
_ZERO_SHARE = 1e-7  # the same, as a share of the record's losses


class Change(NamedTuple):
    """One value that has moved.

    `excess` ranks it: the move over what was allowed, and infinity for what has no size.
    """

    excess: float
    key: Key
    rep: int
    text: str


@dataclass(frozen=True)
class Outcome:
    """The result of a comparison, with the worst of its `changes` first."""

    records: int
    reps: int
    changes: list[Change]


def against(run: Run, baseline: Run, share: float | None = None) -> Outcome:
    """What has changed since `baseline`. A `share` replaces that of every fit."""
    old = _shared_records(run, baseline).set_index(KEYS)
    new = run.records.set_index(KEYS).reindex(old.index)
    if new["status"].isna().all():
        raise InputError(
            f"{run.name} shares no record with its baseline: no scenario, replication, τ and method is in both."
        )
    with_values = ("ok", "not_converged")
    comparable = new["status"].isin(with_values) & old["status"].isin(with_values)
    changes = [*_lost_or_worse(new, old), *_on_other_data(new, old)]
    ours = new[comparable]
    theirs = old[comparable]
    tree_methods = _tree_methods(baseline)
    slack = _slack(ours, theirs, tree_methods, share)
    changes += _moved(ours, theirs, tree_methods, slack)
    if share is None:
        changes += _moved_on_average(ours, theirs, slack)
    changes.sort(key=lambda change: -change.excess)
    return Outcome(len(old), old.index.get_level_values("rep").nunique(), changes)


def worst_lines(run: Run, changes: list[Change], most: int) -> Iterator[str]:
    """The worst record of each cell, for the `most` worst cells, and a count of the others."""
    by_cell: dict[Key, list[Change]] = {}
    for change in changes:
        by_cell.setdefault(change.key, []).append(change)
    for key, (first, *others) in list(by_cell.items())[:most]:
        line = f"{describe_place(run, key)}, replication {first.rep}: {first.text}"
        if others:
            line += f" So too in {len(others)} more {plural(len(others), 'replication')}."
        yield line
    rest = list(by_cell)[most:]
    if rest:
        methods = list(dict.fromkeys(key.method for key in rest))
        yield f"{run.name}: {len(rest)} more cells have changed, of {', '.join(methods)}."


def _shared_records(run: Run, baseline: Run) -> pd.DataFrame:
    if run.config.seed != baseline.config.seed:
        raise InputError(
            f"{run.name} shares no replication with its baseline: its seed is {run.config.seed}, and the "
            f"baseline's is {baseline.config.seed}. Run it with --seed {baseline.config.seed}."
        )
    draw = ["scenario", "rep"] if run.unfinished else ["rep"]
    baseline_draws = pd.MultiIndex.from_frame(baseline.records[draw])
    run_draws = pd.MultiIndex.from_frame(run.records[draw])
    return baseline.records[baseline_draws.isin(run_draws)]


def _tree_methods(run: Run) -> list[str]:
    return [label for label, entry in run.config.methods.items() if entry.method in _TREES]


def _change(place: Any, metric: str, excess: float, text: str) -> Change:
    scenario, rep, tau, method = place
    return Change(excess, Key(scenario, method, tau, metric), rep, text)


def _lost_or_worse(new: pd.DataFrame, old: pd.DataFrame) -> Iterator[Change]:
    for place in old.index[new["status"].isna()]:
        yield _change(place, "", np.inf, "the record is missing.")
    worse = new["status"].map(_SEVERITY) > old["status"].map(_SEVERITY)
    for place, now, message, before in zip(
        old.index[worse], new["status"][worse], new["message"][worse], old["status"][worse], strict=True
    ):
        yield _change(place, "", np.inf, f"the status is {now}, and was {before}. {message}".strip())


def _on_other_data(new: pd.DataFrame, old: pd.DataFrame) -> Iterator[Change]:
    if DIGEST in new and DIGEST in old:
        for place in old.index[~same_draws(new[DIGEST], old[DIGEST])]:
            yield _change(place, "", np.inf, "it was fitted to other data than the baseline's.")


def _moved(
    new: pd.DataFrame, old: pd.DataFrame, tree_methods: list[str], slack: pd.DataFrame
) -> Iterator[Change]:
    metrics = [name for name in old if name not in _UNCOMPARED]
    new = new.reindex(columns=old.columns)
    excess = pd.DataFrame({name: _excess(name, new[name], old[name], slack) for name in metrics}, old.index)
    moved = excess > 1
    moved.loc[_tied_choices(moved)] = False
    if "iterations" in moved:
        # The iteration at which an unconverged fit stops is not a result.
        moved.loc[(new["status"] != "ok") & (old["status"] != "ok"), "iterations"] = False
    # Where trees stop, and which options their tuning chooses, can turn on a single cut.
    of_trees = old.index.get_level_values("method").isin(tree_methods)
    unstable = [name for name in metrics if name == "iterations" or name.startswith("chosen_")]
    moved.loc[of_trees, unstable] = False
    for name in metrics:
        for place in old.index[moved[name]]:
            text = _move_text(new.at[place, name], old.at[place, name])
            yield _change(place, name, excess.at[place, name], text)


def _moved_on_average(new: pd.DataFrame, old: pd.DataFrame, slack: pd.DataFrame) -> Iterator[Change]:
    """The losses that have moved as a whole, among records that may each move far, by their worst record.

    Chance moves cancel, so n of them may move by 1/√n of what one may, for each τ and over all τ.
    """
    wide = slack[slack["share"].between(_CERTIFIED.share, _UNCONVERGED.share, inclusive="neither")]
    for metric in sorted(_LOSSES & set(old) & set(new)):
        before = old[metric].where(old[metric] > slack["zero"])
        relative_moves = ((new[metric] - old[metric]) / before).reindex(wide.index).dropna()
        for levels, most in ((["scenario", "method"], _MEAN_SHARE), (["scenario", "method", "tau"], np.inf)):
            for _, moves in relative_moves.groupby(level=levels):
                allowed_for_one, least = wide.loc[moves.index, ["share", "least_mean"]].max()
                count = len(moves)
                allowed = max(least, min(allowed_for_one / count**0.5, most))
                mean = moves.mean()
                if abs(mean) > allowed and (count > 1 or allowed < allowed_for_one):
                    text = f"it has moved by {mean:+.1%} on average over {count:,} records, and most here."
                    yield _change(moves.abs().idxmax(), metric, abs(mean) / allowed, text)


def _excess(metric: str, now: pd.Series, before: pd.Series, slack: pd.DataFrame) -> pd.Series:
    """Each move over what is allowed. It is 0 where the baseline has no value."""
    excess = pd.Series(np.inf, before.index)  # as for a tuned option that is a word
    if pd.api.types.is_numeric_dtype(before) and pd.api.types.is_numeric_dtype(now):
        size = np.maximum(now.abs(), before.abs())
        excess = (now - before).abs() / _allowed(metric, size, slack)
    changed = before.notna() & (before != "") & (now != before)
    return excess.fillna(np.inf).where(changed, 0.0)


def _tied_choices(moved: pd.DataFrame) -> pd.Series:
    """The rare records in which tuning reached the same fit by another setting, as rounding can decide."""
    choices = [name for name in moved if name.startswith("chosen_")]
    others = moved.drop(columns=[*choices, "objective", "iterations"], errors="ignore")
    tied = moved[choices].any(axis=1) & moved.get("objective", False) & ~others.any(axis=1)
    by_method = tied.groupby(level="method")
    most = np.maximum(1, _TIED_SHARE * by_method.transform("size"))
    return tied & (by_method.transform("sum") <= most)


def _slack(
    new: pd.DataFrame, old: pd.DataFrame, tree_methods: list[str], share: float | None
) -> pd.DataFrame:
    """The fields of each record's `Slack`, and the size under which its values count as zero."""
    slack = pd.DataFrame(_ITERATIVE._asdict(), old.index, dtype=float)
    slack.loc[old.reindex(columns=["gap"])["gap"].notna()] = _CERTIFIED
    of_trees = old.index.get_level_values("method").isin(tree_methods)
    slack.loc[of_trees] = _TREE_BASED
    now = new.reindex(columns=["unique", "objective"]).astype(float)
    before = old.reindex(columns=["unique", "objective"]).astype(float)
    as_good = np.isclose(now["objective"], before["objective"], rtol=_SAME_OBJECTIVE, atol=0.0)
    several = ((now["unique"] == 0) | (before["unique"] == 0)) & as_good
    slack.loc[several] = slack.loc[several].clip(lower=pd.Series(_OTHER_OPTIMUM._asdict()), axis=1)
    slack.loc[(new["status"] != "ok") | (old["status"] != "ok")] = _UNCONVERGED
    if share is not None:
        slack["share"] = share
        slack["coverage"] = slack["coverage"].clip(upper=_COVERAGE_PER_SHARE * share)
        most_counts = 1 if share >= _ITERATIVE.share else 0
        slack["counts"] = slack["counts"].clip(upper=most_counts)
    slack["least_mean"] = np.where(of_trees, _MEAN_SHARE, _CERTIFIED.share)
    losses = old.reindex(columns=["mad", "check_loss"]).abs().max(axis=1).fillna(0)
    rmse = old.reindex(columns=["rmse"])["rmse"].fillna(0)
    return slack.assign(zero=_ZERO + _ZERO_SHARE * losses, rmse=rmse)


def _allowed(metric: str, size: pd.Series, slack: pd.DataFrame) -> pd.Series:
    if metric in _WORK_AMOUNTS:
        return _WORK_AMOUNTS[metric] + _WORK_SHARE * size
    if metric in _SHARES:
        return slack["coverage"]
    if _COUNT.fullmatch(metric):
        return slack["counts"] + _ZERO
    if re.fullmatch(r"bias(_\d+)?|rmse_\d+", metric):  # One coefficient's error may be near zero by chance.
        size = size.clip(lower=slack["rmse"])
    if metric == "squared_error":  # A square moves by twice the share that its root does.
        size = 2 * size
    return slack["share"] * size + slack["zero"]


def _move_text(now: Any, before: Any) -> str:
    if pd.isna(now) or now == "":
        return "the value is missing."
    if isinstance(now, str) or isinstance(before, str):
        return f"it is {now}, and was {before}."
    change = ""
    if before != 0 and abs(now / before) < 10:
        change = f" ({now / before - 1:+.1%})"
    return f"it is {now:.5g}, and was {before:.5g}{change}."
