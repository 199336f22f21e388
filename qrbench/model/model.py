"""`qrbench.Model`: a fitted model, with the ways to present it."""

from typing import Any, ClassVar

import pandas as pd

from qrbench.errors import InputError, suggest
from qrbench.model.centiles import centiles
from qrbench.model.fitted import Estimate, Fitted  # noqa: F401  (released pickles look for Estimate here)
from qrbench.model.hypotheses import INTERCEPT
from qrbench.model.summary import model_as_html, render_model

_FORMATS = ("text", "markdown", "latex", "csv", "json")


class Summary(str):
    """Text that a prompt or a notebook shows as it is, without quotation marks."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)


class Model(Fitted):
    """A quantile regression at one or more τ, as `qrbench.quantreg` returns it.

    ``print(model)`` shows its summary. It can be pickled, and ``maketables.ETable`` sets several side by side.

    Attributes
    ----------
    response : str
        The left-hand side of the formula.
    method : str
        The method's name.
    rows, dropped_rows : int
        The rows that were fitted, and those that were dropped for missing values.
    estimates : list
        For each τ, an object with the `Fit` as ``fit``, the mean check ``loss``, Koenker and Machado's
        ``pseudo_r1``, and the options that cross-validation has ``chosen``.

    Examples
    --------
    >>> import numpy as np, qrbench
    >>> rng = np.random.default_rng(0)
    >>> x = rng.uniform(0, 4, 1000)
    >>> model = qrbench.quantreg("y ~ x", {"x": x, "y": x + (1 + x) * rng.normal(size=1000)}, [0.25, 0.75])
    >>> model.nobs, model.terms, model.residuals.shape
    (1000, ['(Intercept)', 'x'], (1000, 2))
    """

    def summary(self, format: str = "text") -> str:
        """The tables of coefficients and of fit, which ``print(model)`` shows.

        Parameters
        ----------
        format : {"text", "markdown", "latex", "csv", "json"}, default "text"
            CSV and JSON have full precision. LaTeX needs the packages booktabs and graphicx.

        Returns
        -------
        str
            The summary.

        Examples
        --------
        >>> import numpy as np, qrbench
        >>> rng = np.random.default_rng(0)
        >>> x = rng.uniform(0, 4, 1000)
        >>> model = qrbench.quantreg("y ~ x", {"x": x, "y": x + (1 + x) * rng.normal(size=1000)}, [0.25, 0.75])
        >>> model.summary().splitlines()[0]
        'y: 1,000 rows, method auto'
        """
        if format not in _FORMATS:
            raise InputError(f'format "{format}" is unknown. {suggest(format, _FORMATS)}')
        return Summary(render_model(self, format).removesuffix("\n"))

    def centile(self, new: Any, beyond: str | None = None) -> pd.Series:
        """The τ at which each row's response lies, by interpolating normal scores between the fitted quantiles.

        Parameters
        ----------
        new : DataFrame or mapping
            The rows, with their responses.
        beyond : {"clip", "normal", "nan"}, optional
            For a response beyond the outer quantiles. "clip" gives it the outer τ, "normal" extrapolates the outer two
            as a normal tail, and "nan" gives NaN. The default clips, with a warning that counts such rows.

        Returns
        -------
        Series
            From 0 to 1, with the new rows' index, and NaN for a row that has no response or no prediction.

        Examples
        --------
        >>> import numpy as np, qrbench
        >>> rng = np.random.default_rng(0)
        >>> x = rng.uniform(0, 4, 1000)
        >>> model = qrbench.quantreg("y ~ x", {"x": x, "y": x + (1 + x) * rng.normal(size=1000)}, [0.25, 0.75])
        >>> model.centile({"x": [2, 2], "y": [2, 50]}, beyond="nan").round(1).tolist()
        [0.5, nan]
        """
        return centiles(self, new, beyond)

    def plot(self, x: str | None = None, by: str | None = None) -> Any:
        """Plot the quantile curves over the data or, with no argument, each coefficient against τ.

        Parameters
        ----------
        x : str, optional
            The predictor to draw the curves against, over up to 5,000 of the rows. The others are held at their medians
            or commonest levels.
        by : str, optional
            A factor that gets a panel for each level. The default is the ``by`` of a smooth of ``x``, or else the
            model's only factor.

        Returns
        -------
        matplotlib.figure.Figure
            Without ``x``, it has a panel for each of the first 40 terms, with its confidence band.

        Examples
        --------
        >>> import numpy as np, qrbench
        >>> rng = np.random.default_rng(0)
        >>> x = rng.uniform(0, 4, 1000)
        >>> model = qrbench.quantreg("y ~ x", {"x": x, "y": x + (1 + x) * rng.normal(size=1000)}, [0.25, 0.75])
        >>> len(model.plot().axes), len(model.plot("x").axes)
        (2, 1)
        """
        from qrbench.display.charts import drawing
        from qrbench.model.plot import chart_of

        with drawing():
            return chart_of(self, x, by).figure

    def __str__(self) -> str:
        return render_model(self, "text").removesuffix("\n")

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return model_as_html(self)

    # The plug-in protocol of maketables, which sets models side by side.

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        table = self.table()
        table = table[table["term"].isin(self.shown_terms)]
        names = table["term"].replace(INTERCEPT, "Intercept")
        names = names + table["tau"].map(" (tau = {:g})".format) if len(self.taus) > 1 else names
        columns = {
            "estimate": "b",
            "se": "se",
            "statistic": "t",
            "p_value": "p",
            "lower": "ci95l",
            "upper": "ci95u",
        }
        kept = list(columns)[: 6 if self.uncertainty.level == 0.95 else 4]
        return table[kept].rename(columns=columns).set_axis(pd.Index(names, name="Coefficient"))

    @property
    def __maketables_depvar__(self) -> str:
        return self.response

    @property
    def __maketables_fixef_string__(self) -> str | None:
        return "+".join(self.effects) or None

    __maketables_default_stat_keys__: ClassVar[list[str]] = ["tau", "N", "r1"]
    __maketables_stat_labels__: ClassVar[dict[str, str]] = {"tau": "Quantile", "r1": "Pseudo-R1"}

    def __maketables_stat__(self, key: str) -> Any:
        one = self.estimates[0] if len(self.taus) == 1 else None
        taus = ", ".join(f"{tau:g}" for tau in self.taus)
        kind = self.inference and self.uncertainty.kind
        return {"N": self.nobs, "tau": taus, "r1": one and one.pseudo_r1, "se_type": kind}.get(key)
