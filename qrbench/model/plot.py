"""A model's figure: each coefficient against τ, with its interval."""

import numpy as np

from qrbench.display.charts import GREY, Chart, colour_of, grid, short
from qrbench.errors import InputError
from qrbench.model.fitted import Fitted

MOST_TERMS = 40


def coefficient_chart(model: Fitted) -> Chart:
    terms, taus, errors = model.shown_terms[:MOST_TERMS], model.taus, model.inference
    planes = model.planes()[:, model.shown]
    if not terms:
        raise InputError("The model has only fixed effects, so there is no term to draw.")
    bounds = np.stack([errors.lower, errors.upper], axis=1) if errors else np.empty(0)
    bounds = np.where(np.isfinite(bounds), bounds, np.nan)
    colour, columns = colour_of(model.method), min(len(terms), 3 if len(terms) <= 9 else 4)
    figure, axes = grid(-(-len(terms) // columns), columns, 3.0 if len(terms) <= 3 else 2.1, measured=True)
    for j, (term, panel) in enumerate(zip(terms, axes.flat, strict=False)):
        if len(bounds) > 1:
            panel.fill_between(taus, bounds[:, 0, j], bounds[:, 1, j], color=colour, alpha=0.15, linewidth=0)
        elif len(bounds):
            panel.vlines(taus, bounds[:, 0, j], bounds[:, 1, j], color=colour, alpha=0.3, linewidth=6)
        panel.plot(taus, planes[:, j], color=colour, marker="o", markersize=3, linewidth=1.2)
        if np.prod(panel.get_ylim()) < 0:
            panel.axhline(0, color=GREY, linewidth=0.8)
        panel.set(title=short(term), xlabel="τ", xlim=(0, 1))
    for spare in axes.flat[len(terms) :]:
        spare.remove()
    bands = f", with {100 * model.uncertainty.level:g}% intervals" if len(bounds) else ""
    caption = f"Coefficients for {short(model.response)}{bands}"
    figure.suptitle(caption)
    return Chart("coefficients", caption, figure)
