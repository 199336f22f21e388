"""`qrbench table`."""

from pathlib import Path

import click

from qrbench.cli.stored import exit_status, load_runs, paths_argument, warn_about
from qrbench.errors import InputError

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
@click.option(
    "--out",
    metavar="DIR",
    type=click.Path(path_type=Path, file_okay=False),
    help="Write each table to a LaTeX file of its own in this folder, for a manuscript to \\input.",
)
@click.pass_context
def table_command(
    context: click.Context,
    paths: tuple[Path, ...],
    form: str,
    compare: bool,
    spread: str | None,
    out: Path | None,
) -> None:
    """Print the tables of stored runs.

    PATH is one run's folder, or a folder of runs.
    """
    from qrbench.report.formats import render
    from qrbench.report.manuscript import write_tables

    has_format = context.get_parameter_source("form") != click.core.ParameterSource.DEFAULT
    if out and has_format and form != "latex":
        raise InputError(f"--out writes LaTeX. For --format {form}, send the output to a file with >.")
    runs, unreadable = load_runs(paths)
    if out:
        for path in write_tables(runs, out, with_papers=compare, spread=spread):
            click.echo(f"Saved {path}", err=True)
    else:
        click.echo(render(runs, form, with_papers=compare, spread=spread), nl=False)
    if out or form == "csv":  # Neither has room for all the caveats.
        for run in runs:
            warn_about(run)
    raise SystemExit(exit_status(unreadable))
