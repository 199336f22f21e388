"""What a formula may call, besides the caller's functions and Python's: formulaic's transforms, and a few of R's."""

from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qrbench.arrays.smooths import Smooth
from qrbench.data.formula.library import stateful, transforms, unwrapped
from qrbench.data.kinds import places_among, typed

SMOOTH = "smooth"  # the key of what s() was asked for, in its state
_MOST_CURVES = 50


class Factor(NamedTuple):
    """What `C` returns."""

    values: pd.Categorical
    contrasts: Any = None
    spans_intercept: bool = True


def factor(data: Any, contrasts: Any = None, *, levels: Any = None, spans_intercept: bool = True) -> Factor:
    """A value outside `levels` is missing."""
    values = data.values if isinstance(data, Factor) else pd.Categorical(typed(pd.Series(data), "C()"))
    if levels is not None:
        codes = np.append(places_among(list(levels), values.categories), -1)[values.codes]
        values = pd.Categorical.from_codes(codes, list(levels))
    return Factor(values, contrasts, spans_intercept)


def hashed(
    data: Any, levels: int, contrasts: Any = None, *, spans_intercept: bool = False, **more: Any
) -> Factor:
    return Factor(unwrapped(transforms()["hashed"](data, levels, **more)), contrasts, spans_intercept)


@stateful
def ns(
    x: Any, df: int | None = None, knots: Any = None, boundary_knots: Any = None, *, _state: Any
) -> pd.DataFrame:
    """R's natural cubic spline: the B-splines' combinations that have no curvature at the boundary knots."""
    from scipy.interpolate import BSpline

    x = np.asarray(x, float)
    if not _state:
        if df is not None and (knots is not None or df < 1):
            raise ValueError("ns takes either a df of 1 or more, or knots")
        low, high = (x.min(), x.max()) if boundary_knots is None else boundary_knots
        shares = np.linspace(0, 1, (df or 1) + 1)[1:-1]
        inner = (
            np.quantile(x[(low <= x) & (x <= high)], shares) if knots is None else np.sort(np.ravel(knots))
        )
        if not (low < high and ((low < inner) & (inner < high)).all()):
            raise ValueError(
                "its knots must lie inside the range of the data. With many ties, lower df or give knots"
            )
        _state["knots"] = np.concatenate([[low] * 4, inner, [high] * 4])
    every = _state["knots"]
    splines = BSpline(every, np.eye(len(every) - 4)[:, 1:], 3)
    inside = np.clip(x, every[0], every[-1])
    natural = np.linalg.qr(splines(every[[0, -1]], nu=2).T, "complete").Q[:, 2:]
    basis = (splines(inside) + splines(inside, nu=1) * (x - inside)[:, None]) @ natural
    return pd.DataFrame(basis, columns=range(1, basis.shape[1] + 1))


@stateful
def s(
    x: Any, by: Any = None, *, cyclic: Any = False, period: Any = None, _state: Any, **options: Any
) -> pd.DataFrame:
    """A smooth term's columns are x itself and the number of each row's level. The additive solver makes its basis."""
    kind = getattr(getattr(x, "dtype", None), "kind", "")
    if kind not in ("f", "i", "u"):
        remedy = (
            "Make it a number, such as (t - t.min()).dt.days"
            if kind in ("m", "M")
            else "A factor goes in by="
        )
        raise ValueError(f"s() takes one column of numbers. {remedy}")
    groups = None if by is None else factor(by).values
    if not _state:
        if unknown := sorted(set(options) - {"shape", "df", "k"}):
            raise ValueError(
                f's() has no argument "{unknown[0]}". It takes by, shape, cyclic, period, df and k'
            )
        period = period if isinstance(cyclic, bool) else cyclic
        if cyclic is True and period is None:
            raise ValueError("a cyclic curve needs its period, as in s(hour, cyclic=True, period=24)")
        levels = () if groups is None else tuple(groups.remove_unused_categories().categories)
        if len(levels) > _MOST_CURVES:
            raise ValueError(
                f"by takes a factor of at most {_MOST_CURVES} levels, and this has {len(levels):,}"
            )
        _state[SMOOTH] = replace(Smooth.of(period=period, **options), levels=levels)
    if groups is None:
        return pd.DataFrame({"x": np.asarray(x, float)})
    codes = np.append(places_among(list(_state[SMOOTH].levels), groups.categories), -1)[groups.codes]
    return pd.DataFrame({"x": np.asarray(x, float), "by": np.where(codes < 0, np.nan, codes)})


def _binning(cutter: Any, key: str) -> Any:
    @stateful
    def binned(x: Any, *arguments: Any, _state: Any, **options: Any) -> pd.Series:
        """Bins that come from the data are those of the training rows, and the outer ones go on beyond them."""
        if cutter is pd.cut and np.ndim(arguments[0] if arguments else options.get(key, 0)):
            return pd.Series(cutter(x, *arguments, **options))
        if not _state:
            learned, bins = cutter(pd.Series(x), *arguments, **options, retbins=True)
            _state.update(inner=bins[1:-1], kind=learned.dtype)
        codes = pd.Index(_state["inner"]).searchsorted(
            pd.Index(x), "left" if options.get("right", True) else "right"
        )
        named = isinstance(_state["kind"], pd.CategoricalDtype)
        return pd.Series(pd.Categorical.from_codes(codes, dtype=_state["kind"]) if named else codes)

    return binned


cut = _binning(pd.cut, "bins")
qcut = _binning(pd.qcut, "q")


@cache
def known() -> dict[str, Any]:
    of_r = {
        "factor": factor,
        "ns": ns,
        "s": s,
        "cut": cut,
        "offset": transforms()["I"],
        "sqrt": np.sqrt,
        "ifelse": np.where,
    }
    of_r |= {
        "mean": np.mean,
        "median": np.median,
        "c": lambda *values: list(values),
        "TRUE": True,
        "FALSE": False,
    }
    return transforms() | of_r | {"C": factor, "hashed": hashed, "pd": pd}


def ours_for(function: Any) -> Any:
    """Swap a library's function for ours, if we have one that remembers the training rows or gives a `Factor`."""
    pairs = ((pd.cut, cut), (pd.qcut, qcut), (transforms()["C"], factor), (transforms()["hashed"], hashed))
    return next((ours for theirs, ours in pairs if function is theirs), function)
