"""`qrbench init`: a first config for a user's file, with methods that suit its size."""

import json
from collections.abc import Iterator
from typing import Any

from qrbench.data.rows import TableRows

_KERNEL_ROWS = 600  # beyond this, tuning a full kernel takes minutes
_BOOSTED_ROWS = 100  # with fewer, a tree can hardly split
_BLEND_ROWS = 20  # the fewest rows for the blend
_LARGE = 20_000  # with more rows, the slow methods are left out and there are fewer replications
_MOST_LISTED = 40  # more predictors than these are not written out, unless they were chosen


def starter_config(data: TableRows, file: str, reading: dict[str, Any], listed: bool) -> str:
    """Write the YAML of a first comparison.

    `file` is the data's path relative to the config, and `reading` the reader's options that were given.

    `listed` says that the predictors are not just all the suitable columns.
    """
    rows, width = data.X.shape
    predictors = data.design.columns
    predictors_line = "  # predictors: all suitable columns"
    if len(predictors) <= _MOST_LISTED or listed:
        predictors_line = f"  predictors: {_quoted(predictors)}"
    reps = 10 if rows <= _LARGE else 5
    lines = [
        f"title: {_quoted(f'Quantiles of {data.response}')}",
        "seed: 1",
        f"reps: {reps}  # splits of the rows; more make small differences clearer",
        "taus: [0.1, 0.5, 0.9]",
        "data:",
        f"  file: {_quoted(file)}  # relative to this config",
        *(f"  {key}: {_quoted(value)}" for key, value in reading.items()),
        f"  response: {_quoted(data.response)}",
        predictors_line,
        "  split: random  # or kfold (remove train), or time (with time: COLUMN, and reps: 5)",
        "  train: 0.75  # the share of rows to learn from; the others are the test",
        '  # group: COLUMN  # keeps a subject\'s rows together in a split; "." does so for repeated rows',
        "  standardise_response: robust  # so losses are in a spread of the response that outliers do not move",
        "methods:",
        *(f"  {entry}  # {comment}" for entry, comment in _methods(rows, width)),
        "  # mine: my_method.py:fit  # your own function fit(X, y, tau)",
        "tables:",
        "  - title: A lower check loss is better, and coverage should be near τ",
        "    metrics: [check_loss, coverage, seconds]",
    ]
    return "\n".join(lines) + "\n"


def _methods(rows: int, width: int) -> Iterator[tuple[str, str]]:
    """The entry and the comment of each method that suits data of this size."""
    train = 0.75 * rows
    tune = "by: cv" if train >= 10 else "by: cv, folds: 2"
    if train > 2 * width:
        yield "linear: {method: auto}", "exact linear quantile regression"
    yield f"lasso: {{method: auto, tune: {{{tune}, l1: auto, points: 12}}}}", "the same with an L1 penalty"
    if rows <= _LARGE:
        yield "stumps: {method: boost, learner: stump, alpha: 0.05}", "additive, not linear"
    rank = ""
    comment = "smooth, not linear"
    if train > _KERNEL_ROWS:
        rank = "rank: 100, " if rows <= _LARGE else "rank: 50, "
        comment += "; a higher rank is slower, and may be better"
    yield f"kernel: {{method: svm, kernel: rbf, {rank}tune: {{{tune}, C: auto, points: 8}}}}", comment
    if rows <= _LARGE:
        yield "forest: {method: forest, trees: 100}", "interactions too"
    if rows >= _BOOSTED_ROWS:
        yield "trees: {method: sklearn-boost}", "boosted trees; lightgbm and xgboost take the same options"
    if rows >= _BLEND_ROWS:
        yield "blend: {method: blend}", "a stack of several models; most often the best"


def _quoted(value: Any) -> str:
    """JSON is YAML, and leaves no doubt that a name such as "no" or "2020" is text."""
    return json.dumps(value, ensure_ascii=False)
