"""The options that `run`, `debug` and `draw` share, which say how a config is changed and which draw is meant."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import click

from qrbench.errors import InputError, suggest

if TYPE_CHECKING:
    from qrbench.experiment.config.plan import Plan, Task

Command = Callable[..., None]

_SEED = click.option("--seed", type=click.IntRange(min=0), help="Seed, in place of the config's.")
_METHOD = click.option(
    "--method", "methods", metavar="LABEL", multiple=True, help="Run only this method. Repeatable."
)
_SET = click.option(
    "--set", "overrides", metavar="KEY=VALUE", multiple=True, help="Change a config key. Repeatable."
)
_REP = click.option(
    "--rep",
    type=click.IntRange(min=0),
    default=0,
    show_default=True,
    help="The replication, as in the records.",
)
_SCENARIO = click.option("--scenario", help="The scenario.  [default: the first]")


def plan_options(command: Command) -> Command:
    return _SEED(_METHOD(_SET(command)))


def data_options(command: Command) -> Command:
    return _SEED(_SET(command))


def replication_options(command: Command) -> Command:
    return _REP(_SCENARIO(command))


def task_of(plan: "Plan", config: str, scenario: str | None, rep: int) -> "Task":
    from qrbench.experiment.config.plan import Task

    if scenario is None:
        scenario = plan.config.scenario_names[0]
    if scenario not in plan.sources:
        raise InputError(f'{config} has no scenario "{scenario}". {suggest(scenario, plan.config.scenarios)}')
    return Task(scenario, rep)
