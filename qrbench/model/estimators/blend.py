"""The blend: a stack (Wolpert, 1992) of cross-fitted members, which methods/blend fits."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import pandas as pd

from qrbench.arrays.boundary import Array
from qrbench.arrays.matrices import Matrix, as_dense
from qrbench.data.rows import Rows
from qrbench.display.table import Entry, Table
from qrbench.errors import shortened
from qrbench.model.cells import number
from qrbench.model.estimators.base import Estimator, fit_recipe
from qrbench.model.request import Request
from qrbench.model.result import Result

_MOST_IMPORTANT = 15  # terms in the summary


@dataclass(frozen=True, kw_only=True)
class BlendResult(Result):
    """It has no coefficients. It reports how it does out of fold, its members, and which terms matter."""

    frames: ClassVar[tuple[str, ...]] = ("members", "out_of_fold", "importance")
    shows_training_loss: ClassVar[bool] = False

    @property
    def _blend(self) -> Any:
        fit: Any = self.fits[0]
        return fit.model

    @property
    def members(self) -> pd.DataFrame:
        return self._blend.member_frame()

    @property
    def out_of_fold(self) -> pd.DataFrame:
        return self._blend.score_frame().loc[self.taus]

    @property
    def importance(self) -> pd.Series:
        shares = pd.Series(
            self._blend.importance, pd.Index(self.design.names, name="term"), name="importance"
        )
        return shares.sort_values(ascending=False, kind="stable")

    def predict(self, X: Matrix) -> Array:
        return self.predict_new(X, new_levels={})

    def predict_new(self, X: Matrix, new_levels: Mapping[str, Any]) -> Array:
        """It warns of rows unlike those that it learned from."""
        fit: Any = self.fits[0]
        fit.warn_of_strange_rows(as_dense(X), self.design.names, new_levels)
        return super().predict(X)

    def tables(self) -> list[Table]:
        if self.members.empty:  # the fit is the response's own quantiles
            return [self._fit_table()]
        return [self._fit_table(), self._member_table(), self._importance_table()]

    def csv_fields(self, place: int) -> dict[str, Any]:
        return self.out_of_fold.iloc[place].add_prefix("out_of_fold_").to_dict()

    def _fit_table(self) -> Table:
        rows = []
        for tau, loss, pseudo_r1, coverage in self.out_of_fold.itertuples():
            rows.append([f"{tau:g}", number(loss), number(pseudo_r1, "z.4f"), f"{coverage:.3f}"])
        legend = "All are out of fold. Coverage is the share of the responses at or below the quantile."
        return _table("Fit", ["τ", "Check loss", "Pseudo-R¹", "Coverage"], rows, legend)

    def _member_table(self) -> Table:
        rows = []
        for (stage, member), weight, loss in self.members.itertuples():
            rows.append([stage, member, f"{weight:.2f}", number(loss)])
        legend = "A centre's check loss is at τ = 0.5, and that of quantiles is the mean over τ. Both are out of fold."
        return _table("Members", ["Stage", "Member", "Weight", "Check loss"], rows, legend, stubs=2)

    def _importance_table(self) -> Table:
        rows = [[shortened(str(term), 50), f"{share:.3f}"] for term, share in self.importance.items()]
        legend = "Importance is the share of Sobol's total indices: how far the predictions move when one term changes."
        if len(rows) > _MOST_IMPORTANT:
            legend += f" These are the first {_MOST_IMPORTANT} of {len(rows):,}."
        return _table("Importance", ["Term", "Importance"], rows[:_MOST_IMPORTANT], legend)


def _table(title: str, header: list[str], rows: list[list[str]], legend: str, stubs: int = 1) -> Table:
    block = [[Entry(text) for text in row] for row in rows]
    return Table(title, header, stubs=stubs, blocks=[block], legend=legend, notes=[])


class BlendEstimator(Estimator):
    def fit(self, rows: Rows, request: Request) -> BlendResult:
        return BlendResult(design=rows.design, estimates=fit_recipe(rows, request))


ESTIMATOR = BlendEstimator()
