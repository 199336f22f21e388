"""A model as `qrbench fit` and `print` show it."""

import contextlib
import html
import math
from typing import Any

import pandas as pd

from qrbench.display.formats import WRITERS, as_csv, as_json
from qrbench.display.table import Entry, Table
from qrbench.errors import InputError, listing, shortened, worded
from qrbench.model.fitted import Estimate, Fitted
from qrbench.model.hypotheses import WaldTest

_MOST_CONSTRAINTS = 2000  # in a test that nobody asked for
_MOST_IMPORTANT = 15
_FIRST_FIELDS = ["estimate", "se", "lower", "upper"]  # new ones go last, for programs that count columns
_SOURCES = {
    "sandwich": "Standard errors are from the Hendricks–Koenker sandwich.",
    "iid": "Standard errors assume i.i.d. noise.",
    "kernel": "Standard errors are from Powell's kernel sandwich.",
    "rank": "Intervals invert a rank test, which assumes i.i.d. noise.",
}


def render_model(model: Fitted, form: str) -> str:
    if form == "json":
        return as_json(_as_data(model))
    if form == "csv":
        return as_csv(_as_rows(model))
    writer = WRITERS[form]
    return "\n\n".join([writer.heading(_title(model)), *map(writer.table, _tables(model))]) + "\n"


def model_as_html(model: Fitted) -> str:
    parts = [f"<p><b>{html.escape(_title(model))}</b></p>"]
    for table in _tables(model):
        frame = pd.DataFrame([[entry.text for entry in row] for row in table.rows], columns=table.header)
        parts += [
            frame.to_html(index=False, border=0),
            f"<p>{'<br>'.join(map(html.escape, table.footnotes('', '')))}</p>",
        ]
    return "\n".join(parts)


def equal_slopes(model: Fitted) -> WaldTest | None:
    """The test across τ, where it can be had."""
    if model.inference and 0 < (len(model.taus) - 1) * len(model.shown) <= _MOST_CONSTRAINTS:
        with contextlib.suppress(InputError):
            return model.test_equal_slopes()
    return None


def not_unique(model: Fitted) -> list[str]:
    """A dropped column makes an optimum one of many too, but has a warning of its own.

    Fixed effects are hardly ever unique, so it goes unsaid.
    """
    if model.effects:
        return []
    fits = [
        each.fit for each in model.estimates if each.fit.converged and not getattr(each.fit, "dropped", ())
    ]
    return [f"{fit.tau:g}" for fit in fits if fit.unique is False]


def _as_data(model: Fitted) -> dict[str, Any]:
    inference = model.inference
    test = equal_slopes(model)
    fits = [
        _of_fit(each)
        | {"chosen": each.chosen, "coefficients": terms, "unique": each.fit.unique}
        | {name: getattr(each.fit, name) for name in ("edf", "binding") if hasattr(each.fit, name)}
        for each, terms in zip(model.estimates, _terms(model), strict=True)
    ]
    return {
        "response": model.response,
        "rows": model.rows,
        "method": model.method,
        "errors": inference and model.uncertainty.kind,
        "level": inference and model.uncertainty.level,
        "fits": fits,
        "dropped_rows": model.dropped_rows,
        "clusters": inference and inference.clusters,
        "equal_slopes": test and test._asdict(),
    } | (_of_blend(model) if model.method == "blend" else {})


def _of_blend(model: Fitted) -> dict[str, Any]:
    frames = {"members": model.members, "out_of_fold": model.out_of_fold, "importance": model.importance}
    return {name: frame.reset_index().to_dict("records") for name, frame in frames.items()}


def _as_rows(model: Fitted) -> pd.DataFrame:
    rows = [
        {"tau": each.fit.tau}
        | {key: term[key] for key in ("term", *_FIRST_FIELDS) if key in term}
        | _of_fit(each)
        | {f"chosen_{name}": value for name, value in each.chosen.items()}
        | term
        | {"unique": each.fit.unique}
        for each, terms in zip(model.estimates, _terms(model), strict=True)
        for term in [
            *terms,
            *({"term": name, "edf": edf} for name, edf in getattr(each.fit, "edf", {}).items()),
        ]
        or [{}]
    ]
    frame = pd.DataFrame(rows)
    return (
        frame.join(model.out_of_fold.add_prefix("out_of_fold_"), "tau") if model.method == "blend" else frame
    )


def _of_fit(estimate: Estimate) -> dict[str, Any]:
    fit = estimate.fit
    losses = {"tau": fit.tau, "check_loss": estimate.loss, "pseudo_r1": estimate.pseudo_r1}
    return losses | {"objective": fit.objective, "gap": fit.gap, "converged": bool(fit.converged)}


def _terms(model: Fitted, with_effects: bool = True) -> list[list[dict[str, Any]]]:
    if model.estimates[0].plane is None:
        return [[] for _ in model.estimates]
    numbers = model.numbers()
    terms = model.terms
    places = range(len(terms)) if with_effects else model.shown
    return [
        [
            {"term": terms[j]} | {name: float(values[at, j]) for name, values in numbers.items()}
            for j in places
        ]
        for at in range(len(model.taus))
    ]


def _title(model: Fitted) -> str:
    dropped = f" ({model.dropped_rows:,} dropped for missing values)" * bool(model.dropped_rows)
    return f"{model.response}: {model.rows:,} row{'s' * (model.rows > 1)}{dropped}, method {model.method}"


def _tables(model: Fitted) -> list[Table]:
    if model.method == "blend":
        return _blend_tables(model)
    return (
        [_fit_table(model)]
        if model.estimates[0].plane is None or not len(model.shown)
        else [_coefficient_table(model), *_smooth_tables(model), _fit_table(model)]
    )


def _number(value: Any, form: str = "z.5g") -> str:
    if isinstance(value, (int, float)):
        return "NA" if math.isnan(value) else format(value, form)
    return "NA" if value is None else str(value)


def _cell(name: str, value: Any) -> str:
    if name == "p_value":
        return "<1e-16" if value < 1e-16 else _number(value, ".2g")
    return (
        shortened(value, 50) if name == "term" else _number(value, "z.2f" if name == "statistic" else "z.5g")
    )


def _coefficient_table(model: Fitted) -> Table:
    level = model.uncertainty.level
    headings = {"term": "Term", "estimate": "Estimate"}
    if model.inference and model.uncertainty.kind != "rank":
        headings |= {"se": "Std. error", "statistic": "t", "p_value": "p"}
    if model.inference:
        headings |= {"lower": f"{50 * (1 - level):g}%", "upper": f"{50 * (1 + level):g}%"}
    blocks = [
        [
            [Entry("" if index else f"{tau:g}"), *(Entry(_cell(name, term[name])) for name in headings)]
            for index, term in enumerate(terms)
        ]
        for tau, terms in zip(model.taus, _terms(model, with_effects=False), strict=True)
    ]
    notes = [
        f'The baseline of {shortened(name)} is "{shortened(str(first))}".'
        for name, first in model.design.baselines.items()
        if name not in model.effects
    ]
    notes += _of_effects(model) + _of_constraints(model)
    if test := equal_slopes(model):
        notes.append(f"Test of equal slopes at every τ: {test}.")
    return Table("Coefficients", ["τ", *headings.values()], 2, blocks, _legend(model), notes)


def _smooth_tables(model: Fitted) -> list[Table]:
    if model.method != "additive" or model.edf.empty:
        return []
    rows = [
        [Entry(shortened(str(name), 50)), *(Entry(f"{each:z.1f}") for each in own)]
        for name, own in model.edf.iterrows()
    ]
    header = ["Term", *(f"τ = {tau:g}" for tau in model.taus)]
    return [
        Table("Smooth terms", header, 1, [rows], "Effective degrees of freedom. A straight line has 1.", [])
    ]


def _blend_tables(model: Fitted) -> list[Table]:
    def table(title: str, header: list[str], labels: int, rows: list[list[str]], legend: str) -> Table:
        return Table(title, header, labels, [[[*map(Entry, row)] for row in rows]], legend, [])

    scores = [
        [f"{tau:g}", _number(loss), _number(r1, "z.4f"), f"{coverage:.3f}"]
        for tau, loss, r1, coverage in model.out_of_fold.itertuples()
    ]
    legend = "All are out of fold. Coverage is the share of the responses at or below the quantile."
    tables = [table("Fit", ["τ", "Check loss", "Pseudo-R¹", "Coverage"], 1, scores, legend)]
    if model.members.empty:
        return tables
    members = [
        [*labels, f"{weight:.2f}", _number(loss)] for labels, weight, loss in model.members.itertuples()
    ]
    legend = (
        "A centre's check loss is at τ = 0.5, and that of quantiles is the mean over τ. Both are out of fold."
    )
    tables.append(table("Members", ["Stage", "Member", "Weight", "Check loss"], 2, members, legend))
    shares = [[shortened(str(term), 50), f"{share:.3f}"] for term, share in model.importance.items()]
    legend = "Importance is the share of Sobol's total indices: how far the predictions move when one term changes."
    legend += f" These are the first {_MOST_IMPORTANT} of {len(shares):,}." * (len(shares) > _MOST_IMPORTANT)
    return [*tables, table("Importance", ["Term", "Importance"], 1, shares[:_MOST_IMPORTANT], legend)]


def _of_constraints(model: Fitted) -> list[str]:
    binding: dict[tuple[str, ...], list[str]] = {}
    for fit in (each.fit for each in model.estimates):
        if own := getattr(fit, "binding", ()):
            binding.setdefault(own, []).append(f"{fit.tau:g}")
    withheld = ", so standard errors are withheld" * (model.uncertainty.kind != "none")
    return [f"The fit is subject to {listing(list(model.constraints))}."] * bool(model.constraints) + [
        f"At τ = {', '.join(taus)}, {listing(list(own))} bind{'s' * (len(own) == 1)}{withheld}."
        for own, taus in binding.items()
    ]


def _of_effects(model: Fitted) -> list[str]:
    counts = ", ".join(f"{len(own):,} of {shortened(name)}" for name, own in model.effects.items())
    return [
        f"Fixed effects are not listed: {counts}. They are in {worded('table()', '--format csv')}."
    ] * bool(counts)


def _legend(model: Fitted) -> str:
    uncertainty = model.uncertainty
    clusters = model.inference and model.inference.clusters
    if model.inference is None:
        source = "Standard errors are given only for unpenalised linear fits."
        source *= uncertainty.kind != "none" and not model.constraints
    elif model.method == "additive":
        source = "Standard errors are from the Bayesian covariance of the penalised fit."
    elif uncertainty.kind == "bootstrap":
        units = f"{clusters:,} clusters" if clusters else "rows"
        source = f"Standard errors and percentile intervals are from {uncertainty.resamples:,} resamples "
        source += f"of the {units}."
    elif clusters:
        source = f"Standard errors are from Parente and Santos Silva's sandwich, for {clusters:,} clusters."
    elif model.inference.by_levels:
        source = "Standard errors are from Parente and Santos Silva's sandwich, with each small level as a cluster."
    else:
        source = _SOURCES[uncertainty.kind]
    weights = "frequencies: each counts its row that often" if uncertainty.frequencies else "sampling weights"
    return (source + f" The weights are {weights}." * model.weighted).strip()


def _fit_table(model: Fitted) -> Table:
    first = model.estimates[0]
    with_gap = first.fit.gap is not None
    rows = [
        [f"{each.fit.tau:g}", _number(each.loss), _number(each.pseudo_r1, "z.4f")]
        + [_number(each.fit.gap, ".0e") if each.fit.gap else "0"] * with_gap
        + [*map(_number, each.chosen.values()), "yes" if each.fit.converged else "NO"]
        for each in model.estimates
    ]
    header = ["τ", "Check loss", "Pseudo-R¹", *["Duality gap"] * with_gap, *first.chosen, "Converged"]
    legend = "The check loss is the mean over the fitted rows. Pseudo-R¹ is Koenker and Machado's."
    notes = [f"The optimum is not unique at τ = {', '.join(taus)}."] if (taus := not_unique(model)) else []
    notes += [] if len(model.shown) else _of_effects(model)
    return Table("Fit", header, 1, [[[*map(Entry, row)] for row in rows]], legend, notes)
