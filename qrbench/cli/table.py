"""`qrbench table`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from qrbench.experiment.store import Run


@click.command("table")
@click.argument("paths", metavar="PATH...", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option(
    "--format",
    "form",
    type=click.Choice(["text", "markdown", "latex", "csv", "json"]),
    default="text",
    show_default=True,
)
def table_command(paths: tuple[Path, ...], form: str) -> None:
    """Print the tables of stored runs.

    PATH is one run's folder, or a folder of runs.
    """
    from qrbench.experiment.store import find_runs, read_run
    from qrbench.report.formats import render

    runs = [read_run(folder) for path in paths for folder in find_runs(path)]
    click.echo(render(runs, form), nl=False)
    if form == "csv":  # its columns have no room for caveats
        for run in runs:
            warn_about(run)


def warn_about(run: "Run") -> None:
    from qrbench.report.caveats import caveats
    from qrbench.report.text import plain

    for caveat in caveats(run.records):
        click.echo(f"Warning: {run.name}: {plain(caveat).lstrip('†‡ ')}", err=True)
