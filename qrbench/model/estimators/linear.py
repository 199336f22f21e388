"""Linear quantile regression (Koenker and Bassett, 1978), with or without a penalty."""

from dataclasses import replace
from types import MappingProxyType

from qrbench.arrays.matrices import is_sparse
from qrbench.data.rows import Rows
from qrbench.model.estimators.base import Estimator
from qrbench.model.request import Request
from qrbench.model.result import Result
from qrbench.model.standard_errors.bootstrap import Bootstrap
from qrbench.model.standard_errors.iid import Iid
from qrbench.model.standard_errors.kernel import KernelSandwich
from qrbench.model.standard_errors.linear import LinearErrors
from qrbench.model.standard_errors.rank import RankInversion
from qrbench.model.standard_errors.sandwich import Sandwich

LINEAR_ERRORS: dict[str, LinearErrors] = {
    "sandwich": Sandwich(),
    "iid": Iid(),
    "kernel": KernelSandwich(),
    "rank": RankInversion(),
    "bootstrap": Bootstrap(),
}

_FEWEST_EFFECTS = 50  # columns of a factor, in a design that a larger one has made sparse


class LinearEstimator(Estimator):
    standard_errors = MappingProxyType(LINEAR_ERRORS)

    def fit(self, rows: Rows, request: Request) -> Result:
        return replace(super().fit(rows, request), effects=self._fixed_effects(rows, request))

    def is_quick(self, request: Request) -> bool:
        return request.recipe.method.default_solver and request.recipe.tuning is None

    def _fixed_effects(self, rows: Rows, request: Request) -> dict[str, list[str]]:
        """The columns of each factor that is too large to list. A method that needs a dense X lists them all."""
        if not (is_sparse(rows.X) and request.recipe.method.sparse):
            return {}
        errors = self.chosen_errors(request)
        if errors is not None and not errors.absorbs_effects:
            return {}
        factors = rows.design.factor_groups
        return {name: columns for name, columns in factors.items() if len(columns) >= _FEWEST_EFFECTS}


ESTIMATOR = LinearEstimator()
