"""Warnings of lags that are probably not the ones that the user means."""

import ast
import contextlib
from collections.abc import Collection, Sequence

import pandas as pd

from qrbench.data.formula.evaluation import tree_of
from qrbench.data.formula.lags import Lags
from qrbench.data.formula.parsing import Terms
from qrbench.data.formula.serial import Lag
from qrbench.data.kinds import Column, Columns, is_factor
from qrbench.data.periods import Times
from qrbench.errors import InputError, listing, option


def untimed_panel(terms: Terms, columns: Columns, clusters: Sequence[Column], made: Columns) -> str | None:
    """Without times, a lag is the row before. In a panel that may be of another unit, or of any period."""
    if not (clusters or terms.effects):
        return None
    without_units = [lag.label for lag in terms.lags if not lag.by]
    if without_units:
        return (
            f"{listing(without_units, 3)} takes the row before, even if that is of another unit. "
            f"In a panel, write lag(x, by=firm), and give {option('time', ...)}."
        )
    effects = [each for each in terms.expressions if each.label in terms.effects]
    candidates = [*clusters, *(columns[name] for each in effects for name in each.columns if name in columns)]
    if not any(_gives_other_lags(column, terms, columns, made) for column in candidates):
        return None
    return (
        f"{listing(list(made), 3)} takes the unit's row before, but the rows seem to be out of order, or to skip "
        f"periods. Give {option('time', ...)}."
    )


def _gives_other_lags(column: Column, terms: Terms, columns: Columns, made: Columns) -> bool:
    """Whether the column could be the time, and the lags would then differ."""
    if is_factor(column) and column.ordered:
        return False
    with contextlib.suppress(InputError):
        _, timed = Lags.learn(terms.lags, columns, Times.of(column, None), terms.context, [])
        return not all(pd.Series(timed[label]).equals(pd.Series(made[label])) for label in made)
    return False


def looking_ahead(lags: list[Lag], response_columns: Collection[str]) -> str | None:
    """A predictor that is made from the response must be shifted back, or it holds the value to be predicted."""
    labels = []
    for lag in lags:
        names = {f"_c{j}" for j, name in enumerate(lag.columns) if name in response_columns}
        if names and _reaches(tree_of(lag.code), names):
            labels.append(lag.label)
    if not labels:
        return None
    return (
        f"{listing(labels, 3)} is made from the response of the same period or a later one, which is target leakage. "
        "Lag it first, as in lag(diff(y)) or y.shift(1).rolling(4).mean()."
    )


def _reaches(node: ast.AST, names: set[str]) -> bool:
    """Whether the code uses one of these columns outside every shift backwards."""
    if isinstance(node, ast.Name):
        return node.id in names
    if isinstance(node, ast.Call) and _shifts_back(node):
        return False
    return any(_reaches(child, names) for child in ast.iter_child_nodes(node))


def _shifts_back(call: ast.Call) -> bool:
    if getattr(call.func, "id", "") == "lag":
        steps = call.args[1:2]
    elif getattr(call.func, "attr", "") == "shift":
        steps = call.args[:1]
    else:
        # A window can leave its own row out, and a function of the user's is not looked into.
        is_opaque = getattr(call.func, "attr", "") in ("transform", "apply")
        return is_opaque or any(keyword.arg == "closed" for keyword in call.keywords)
    steps += [keyword.value for keyword in call.keywords if keyword.arg in ("k", "offset", "periods")]
    return not any(ast.unparse(step).startswith("-") or ast.unparse(step) == "0" for step in steps)
