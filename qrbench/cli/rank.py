"""`qrbench rank`."""

from pathlib import Path

import click

from qrbench.cli.stored import exit_status, load_runs, paths_argument
from qrbench.cli.table import format_option


@click.command("rank")
@paths_argument
@click.option(
    "--metric",
    metavar="NAME",
    help="The metric to rank by.  [default: mad if every scenario has it, and else check_loss]",
)
@click.option("--scenario", metavar="TEXT", help="Rank only on the scenarios whose names contain this.")
@format_option
def rank_command(paths: tuple[Path, ...], metric: str | None, scenario: str | None, form: str) -> None:
    """Rank the methods of one study or several.

    PATH is one run's folder, or a folder of runs. Runs with the same seed and data share their draws, so a method
    that ran by itself is ranked among those of a stored run.
    """
    from qrbench.display.formats import WRITERS, as_csv, as_json
    from qrbench.report.ranking.summary import COLUMNS, standings

    runs, unreadable = load_runs(paths)
    result = standings(runs, metric, scenario)
    if len(runs) == 1:  # The cautions of several runs are among the ranking's notes.
        for caution in runs[0].cautions:
            click.echo(f"Warning: {caution}", err=True)
    if form in WRITERS:
        click.echo(WRITERS[form].table(result.table()))
    else:
        if form == "csv":
            click.echo(as_csv(result.frame[COLUMNS]), nl=False)
        else:
            click.echo(as_json(result.frame.to_dict("records")), nl=False)
        for note in result.notes:
            click.echo(f"Note: {note}", err=True)
    raise SystemExit(exit_status(unreadable))
