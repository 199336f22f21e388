"""What the commands that read stored runs share."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import click

from qrbench.errors import InputError

if TYPE_CHECKING:
    from qrbench.experiment.storage.store import Run

paths_argument = click.argument(
    "paths", metavar="PATH...", nargs=-1, required=True, type=click.Path(path_type=Path)
)


def load_runs(paths: Iterable[Path]) -> tuple[list["Run"], bool]:
    """The runs that can be read, and whether any could not. Those are named on stderr."""
    from qrbench.experiment.storage.store import find_runs, read_run
    from qrbench.report.papers.published import place_of

    folders = {}  # by their resolved paths, so that a run that is named twice is read once
    for path in paths:
        for folder in sorted(find_runs(path), key=lambda run: place_of(run.name)):
            folders[folder.resolve()] = folder
    runs = []
    unreadable = False
    for folder in folders.values():
        try:
            runs.append(read_run(folder))
        except InputError as error:
            click.echo(f"Error: {error}", err=True)
            unreadable = True
    if not runs:
        raise SystemExit(2)
    return runs, unreadable


def exit_status(unreadable: bool) -> int:
    """A command reports on the runs that it could read, and then exits with 2 if there were others."""
    return 2 if unreadable else 0


def warn_about(run: "Run") -> None:
    from qrbench.report.tables.caveats import caveats_of

    for caveat in caveats_of(run):
        click.echo(f"Warning: {caveat}", err=True)
