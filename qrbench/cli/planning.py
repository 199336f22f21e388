"""The options that `run` and `debug` share, which say how a config is changed."""

from collections.abc import Callable

import click

_OPTIONS = [
    click.option("--seed", type=click.IntRange(min=0), help="Seed, in place of the config's."),
    click.option(
        "--method", "methods", metavar="LABEL", multiple=True, help="Run only this method. Repeatable."
    ),
    click.option(
        "--set", "overrides", metavar="KEY=VALUE", multiple=True, help="Change a config key. Repeatable."
    ),
]


def plan_options(command: Callable[..., None]) -> Callable[..., None]:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command
