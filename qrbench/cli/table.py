"""`qrbench table`."""

from pathlib import Path

import click

from qrbench.cli.stored import exit_status, load_runs, paths_argument, warn_about

format_option = click.option(
    "--format",
    "form",
    type=click.Choice(["text", "markdown", "latex", "csv", "json"]),
    default="text",
    show_default=True,
)


@click.command("table")
@paths_argument
@format_option
@click.option("--compare", is_flag=True, help="Set the published value beside ours, with a verdict.")
@click.option(
    "--spread",
    type=click.Choice(["sd", "se", "iqr", "none"]),
    help="What brackets hold: standard deviations, Monte Carlo standard errors, interquartile ranges, or nothing.  "
    "[default: the config's]",
)
def table_command(paths: tuple[Path, ...], form: str, compare: bool, spread: str | None) -> None:
    """Print the tables of stored runs.

    PATH is one run's folder, or a folder of runs.
    """
    from qrbench.report.formats import render

    runs, unreadable = load_runs(paths)
    click.echo(render(runs, form, with_papers=compare, spread=spread), nl=False)
    if form == "csv":  # its columns have no room for caveats
        for run in runs:
            warn_about(run)
    raise SystemExit(exit_status(unreadable))
