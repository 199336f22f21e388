"""The variables that methods get, and their columns in the design."""

from typing import NamedTuple

import numpy as np

from qrbench.arrays.boundary import Array
from qrbench.data.equations.evaluation import Scope
from qrbench.data.equations.system import PERIOD, UNIT, System
from qrbench.data.equations.values import FactorColumn, width_of
from qrbench.errors import SettingError, suggest


class Predictor(NamedTuple):
    """A variable that methods get, with the places of those of its columns that they get. A factor has none."""

    variable: str
    columns: list[int]

    def names(self, scope: Scope) -> list[str]:
        """A name for each column of numbers, or the factor's own."""
        if self.variable in scope.blocks:
            return [f"{self.variable}{column + 1}" for column in self.columns]
        return [self.variable]

    def design_names(self, scope: Scope) -> list[str]:
        """A factor has an indicator for each level but its first, which is named as a formula would name it."""
        value = scope[self.variable]
        if isinstance(value, FactorColumn):
            return [f"{self.variable}[T.{level}]" for level in value.levels[1:]]
        return self.names(scope)

    def values(self, scope: Scope, coded: bool = False) -> Array:
        """Its columns of the design. If `coded`, a factor is one column of codes."""
        value = scope[self.variable]
        if not isinstance(value, FactorColumn):
            is_whole = self.columns == list(range(width_of(value)))
            return value if is_whole else value[:, self.columns]
        if coded:
            return value.codes.astype(float)
        return (value.codes == np.arange(1, len(value.levels))).astype(float)


def predictors_of(system: System, scope: Scope) -> list[Predictor]:
    """Those that the section lists, or else every variable. Neighbouring columns of one block are taken together."""
    variables = [name for name in system.variables if name in scope.values]  # and not a replaced column
    predictors: list[Predictor] = []
    taken: set[str] = set()
    for index, name in enumerate(system.section.predictors or variables):
        predictor = _predictor(name, scope, variables, place=("predictors", index))
        names = set(predictor.names(scope))
        if names & taken:
            raise SettingError(("predictors", index), f'names "{min(names & taken)}" a second time.')
        taken |= names
        if predictors and predictors[-1].variable == predictor.variable:
            predictors[-1].columns.extend(predictor.columns)
        else:
            predictors.append(predictor)
    return predictors


def names_of(predictors: list[Predictor], scope: Scope) -> list[str]:
    return [name for predictor in predictors for name in predictor.names(scope)]


def _predictor(name: str, scope: Scope, variables: list[str], place: tuple[str, int]) -> Predictor:
    if name == UNIT and UNIT in scope.values:
        problem = "cannot be the unit. For its effects, give a method a formula such as y ~ x + C(unit)."
        raise SettingError(place, problem)
    if name in (*variables, PERIOD):
        value = scope[name]
        return Predictor(name, [] if isinstance(value, FactorColumn) else list(range(width_of(value))))
    if in_block := scope.place_in_block(name):
        block, column = in_block
        return Predictor(block, [column])
    raise SettingError(place, f'"{name}" is not a variable. {suggest(name, [*variables, PERIOD])}')
