"""A model as the package maketables wants it, for setting several side by side."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from qrbench.data.designs import INTERCEPT

if TYPE_CHECKING:
    from qrbench.model.model import Model

_COLUMNS = {"estimate": "b", "se": "se", "statistic": "t", "p_value": "p"}
_BOUNDS_AT_95 = {"lower": "ci95l", "upper": "ci95u"}


def coefficient_table(model: "Model") -> pd.DataFrame:
    table = model.table()
    table = table[table["term"].isin(model.shown_terms)]
    names = table["term"].replace(INTERCEPT, "Intercept")
    if len(model.taus) > 1:
        names += table["tau"].map(" (tau = {:g})".format)
    columns = dict(_COLUMNS)
    if model.uncertainty.level == 0.95:
        columns |= _BOUNDS_AT_95
    return table[list(columns)].rename(columns=columns).set_axis(pd.Index(names, name="Coefficient"))


def statistics(model: "Model") -> dict[str, Any]:
    values: dict[str, Any] = {"N": model.nobs, "tau": ", ".join(f"{tau:g}" for tau in model.taus)}
    if len(model.taus) == 1:
        values["r1"] = model.estimates[0].pseudo_r1
    if model.inference:
        values["se_type"] = model.uncertainty.kind
    return values
