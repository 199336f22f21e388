"""What a formula may call, besides the caller's functions and Python's: formulaic's transforms, and a few of R's."""

from dataclasses import replace
from functools import cache, reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qrbench.arrays.grouping import crossed
from qrbench.arrays.smooths import Smooth
from qrbench.data.formula import shifts
from qrbench.data.formula.library import stateful, transforms, unwrapped
from qrbench.data.kinds import codes_among, spelling, typed

SMOOTH = "smooth"  # the key of what s() was asked for, in its state
_MOST_CURVES = 50


class Factor(NamedTuple):
    """What `C` returns."""

    values: pd.Categorical
    contrasts: Any = None
    spans_intercept: bool = True


def factor(data: Any, contrasts: Any = None, *, levels: Any = None, spans_intercept: bool = True) -> Factor:
    """A formula's C() and factor(). A value outside `levels` is missing."""
    values = data.values if isinstance(data, Factor) else pd.Categorical(typed(pd.Series(data), "C()"))
    if levels is not None:
        codes = codes_among(list(levels), values)
        values = pd.Categorical.from_codes(codes, list(levels))
    return Factor(values, contrasts, spans_intercept)


def interaction(*parts: Any) -> Factor:
    """R's interaction(): a factor with a level, such as a^2020, for each combination that occurs."""
    factors = [factor(part).values for part in parts]
    present = np.flatnonzero(np.logical_and.reduce([each.codes >= 0 for each in factors]))
    combined = reduce(crossed, [each.codes[present] for each in factors], np.zeros(len(present), int))
    _, first = np.unique(combined, return_index=True)
    spellings = [map(spelling, each[present[first]]) for each in factors]
    codes = np.full(len(factors[0]), -1)
    codes[present] = combined
    return Factor(
        pd.Categorical.from_codes(codes, ["^".join(level) for level in zip(*spellings, strict=True)])
    )


def hashed(
    data: Any, levels: int, contrasts: Any = None, *, spans_intercept: bool = False, **more: Any
) -> Factor:
    """formulaic's hashed(), as a `Factor`."""
    buckets = transforms()["hashed"](data, levels, **more)
    return Factor(unwrapped(buckets), contrasts, spans_intercept)


@stateful
def ns(
    x: Any, df: int | None = None, knots: Any = None, boundary_knots: Any = None, *, _state: Any
) -> pd.DataFrame:
    """R's natural cubic spline: the B-splines' combinations that have no curvature at the boundary knots."""
    from scipy.interpolate import BSpline

    x = np.asarray(x, float)
    if not _state:
        _state["knots"] = _natural_knots(x, df, knots, boundary_knots)
    all_knots = _state["knots"]
    # The first B-spline is left out, since the intercept takes its place.
    splines = BSpline(all_knots, np.eye(len(all_knots) - 4)[:, 1:], k=3)
    boundary_curvature = splines(all_knots[[0, -1]], nu=2)
    null_space = np.linalg.qr(boundary_curvature.T, "complete").Q[:, 2:]
    # Beyond the boundary knots, each spline goes on along its tangent.
    inside = np.clip(x, all_knots[0], all_knots[-1])
    basis = (splines(inside) + splines(inside, nu=1) * (x - inside)[:, None]) @ null_space
    return pd.DataFrame(basis, columns=range(1, basis.shape[1] + 1))


def _natural_knots(x: np.ndarray, df: int | None, knots: Any, boundary_knots: Any) -> np.ndarray:
    """The knots of a cubic spline, with each boundary knot four times. By default the inner ones are quantiles."""
    if df is not None and (knots is not None or df < 1):
        raise ValueError("ns takes either a df of 1 or more, or knots")
    if boundary_knots is None:
        low = x.min()
        high = x.max()
    else:
        low, high = boundary_knots
    if knots is None:
        shares = np.linspace(0, 1, (df or 1) + 1)[1:-1]
        inner = np.quantile(x[(low <= x) & (x <= high)], shares)
    else:
        inner = np.sort(np.ravel(knots))
    if not (low < high and ((low < inner) & (inner < high)).all()):
        raise ValueError(
            "its knots must lie inside the range of the data. With many ties, lower df or give knots"
        )
    return np.concatenate([[low] * 4, inner, [high] * 4])


@stateful
def s(
    x: Any, by: Any = None, *, cyclic: Any = False, period: Any = None, _state: Any, **options: Any
) -> pd.DataFrame:
    """A smooth term's columns are x itself and the number of each row's level. The additive solver makes its basis."""
    kind = getattr(getattr(x, "dtype", None), "kind", "")
    if kind in ("m", "M"):
        raise ValueError("s() takes one column of numbers. Make it a number, such as (t - t.min()).dt.days")
    if kind not in ("f", "i", "u"):
        raise ValueError("s() takes one column of numbers. A factor goes in by=")
    groups = None if by is None else factor(by).values
    if not _state:
        _state[SMOOTH] = _requested_smooth(groups, cyclic, period, options)
    if groups is None:
        return pd.DataFrame({"x": np.asarray(x, float)})
    codes = codes_among(list(_state[SMOOTH].levels), groups)
    return pd.DataFrame({"x": np.asarray(x, float), "by": np.where(codes < 0, np.nan, codes)})


def _requested_smooth(
    groups: pd.Categorical | None, cyclic: Any, period: Any, options: dict[str, Any]
) -> Smooth:
    """Check the arguments of s(), and gather them."""
    unknown = sorted(set(options) - {"shape", "df", "k"})
    if unknown:
        raise ValueError(f's() has no argument "{unknown[0]}". It takes by, shape, cyclic, period, df and k')
    if not isinstance(cyclic, bool):  # as in cyclic=24
        period = cyclic
    if cyclic is True and period is None:
        raise ValueError("a cyclic curve needs its period, as in s(hour, cyclic=True, period=24)")
    levels = () if groups is None else tuple(groups.remove_unused_categories().categories)
    if len(levels) > _MOST_CURVES:
        raise ValueError(f"by takes a factor of at most {_MOST_CURVES} levels, and this has {len(levels):,}")
    return replace(Smooth.of(period=period, **options), levels=levels)


def _binning(cutter: Any, bins_keyword: str) -> Any:
    """A version of pd.cut or pd.qcut that remembers its bins."""

    @stateful
    def binned(x: Any, *arguments: Any, _state: Any, **options: Any) -> pd.Series:
        """Bins that come from the data are those of the training rows, and the outer ones go on beyond them."""
        bins = arguments[0] if arguments else options.get(bins_keyword, 0)
        edges_are_given = cutter is pd.cut and np.ndim(bins) > 0
        if edges_are_given:
            return pd.Series(cutter(x, *arguments, **options))
        if not _state:
            learned, edges = cutter(pd.Series(x), *arguments, **options, retbins=True)
            _state.update(inner=edges[1:-1], kind=learned.dtype)
        side = "left" if options.get("right", True) else "right"
        codes = pd.Index(_state["inner"]).searchsorted(pd.Index(x), side)
        if isinstance(_state["kind"], pd.CategoricalDtype):
            return pd.Series(pd.Categorical.from_codes(codes, dtype=_state["kind"]))
        return pd.Series(codes)

    return binned


cut = _binning(pd.cut, "bins")
qcut = _binning(pd.qcut, "q")


@cache
def known() -> dict[str, Any]:
    """The names that every formula may use."""
    from_r = {
        "factor": factor,
        "interaction": interaction,
        "lag": shifts.lag,
        "lead": shifts.lead,
        "diff": shifts.diff,
        "ns": ns,
        "s": s,
        "cut": cut,
        "offset": transforms()["I"],
        "sqrt": np.sqrt,
        "ifelse": np.where,
        "mean": np.mean,
        "median": np.median,
        "c": lambda *values: list(values),
        "TRUE": True,
        "FALSE": False,
    }
    return transforms() | from_r | {"C": factor, "hashed": hashed, "pd": pd}


def ours_for(function: Any) -> Any:
    """Swap a library's function for ours, if we have one that remembers the training rows or gives a `Factor`."""
    pairs = ((pd.cut, cut), (pd.qcut, qcut), (transforms()["C"], factor), (transforms()["hashed"], hashed))
    for theirs, ours in pairs:
        if function is theirs:
            return ours
    return function
