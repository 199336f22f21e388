"""Which variables move when a predictor does, and which are held."""

import ast
from typing import NamedTuple

from qrbench.data.equations.evaluation import OF_PANELS, Scope
from qrbench.data.equations.generators import GENERATORS
from qrbench.data.equations.syntax import calls_in, names_in
from qrbench.data.equations.system import NOISE, System
from qrbench.data.equations.values import varies_by_row


class Definition(NamedTuple):
    """One line of `variables`, with the names of the columns that it makes and of those that it uses."""

    name: str
    tree: ast.expr
    makes: set[str]
    uses: set[str]

    @property
    def draws(self) -> bool:
        """Whether it is more than a function of its own row's other variables."""
        return any(call in GENERATORS or call in OF_PANELS for call in calls_in(self.tree))


class Dependence(NamedTuple):
    """How the response depends on the predictors, each of which is named by its column."""

    # The variables that only name a part of the response, such as `mean: x @ slopes`, in order. They are no
    # predictors and draw nothing, so they move with the predictors in them.
    parts: list[Definition]
    # The predictors behind a part that cannot be worked out again, since a later line replaced one of its columns.
    untraceable: set[str]
    # The predictors that are functions of hidden variables alone, all of which the response uses: w = exp(x) where
    # the response has x. They cannot move while those are held.
    proxies: set[str]


def definitions_of(system: System, scope: Scope) -> list[Definition]:
    return [
        Definition(name, tree, makes=set(scope.column_names(name)), uses=_columns_in(tree, scope))
        for name, tree in system.variables.items()
    ]


def dependence_of(system: System, scope: Scope, predictors: set[str]) -> Dependence:
    definitions = definitions_of(system, scope)
    in_response = _behind_response(system, scope, definitions, predictors)
    dependence = Dependence([], set(), set())
    predictors_behind = {column: {column} for column in predictors}
    for position, definition in enumerate(definitions):
        if definition.draws:
            continue
        if definition.makes & predictors:
            hidden = definition.uses - predictors
            if hidden and hidden <= in_response:
                dependence.proxies.update(definition.makes & predictors)
            continue

        behind = set().union(*(predictors_behind.get(column, set()) for column in definition.uses))
        if not (behind and definition.makes & in_response):
            continue
        predictors_behind |= dict.fromkeys(definition.makes, behind)
        made_later = set().union(*(later.makes for later in definitions[position + 1 :]))
        replaces_its_input = bool(definition.uses & definition.makes)
        if replaces_its_input or (definition.uses | definition.makes) & made_later:
            dependence.untraceable.update(behind)
        else:
            dependence.parts.append(definition)
    return dependence


def _behind_response(
    system: System, scope: Scope, definitions: list[Definition], predictors: set[str]
) -> set[str]:
    """The columns that the response uses, itself or through its parts."""
    used = _columns_in(system.response, scope)
    for definition in reversed(definitions):
        if definition.makes & used and not (definition.draws or definition.makes & predictors):
            used |= definition.uses
    return used


def _columns_in(tree: ast.expr, scope: Scope) -> set[str]:
    """The columns of every variable that an equation names. A bare word, as in structure=equal, is no variable."""
    variables = [
        name for name in names_in(tree) if name != NOISE and name in scope and varies_by_row(scope[name])
    ]
    return {column for name in variables for column in scope.column_names(name)}
