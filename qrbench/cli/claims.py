"""`qrbench claims`."""

from pathlib import Path

import click

from qrbench.cli.stored import exit_status, load_runs, paths_argument
from qrbench.cli.table import format_option
from qrbench.errors import InputError


@click.command("claims")
@paths_argument
@format_option
def claims_command(paths: tuple[Path, ...], form: str) -> None:
    """Say which of the configs' claims hold.

    PATH is one run's folder, or a folder of runs. Each verdict is worked out from the stored records.
    """
    from qrbench.report.claims.evidence import render_claims
    from qrbench.report.claims.judging import judge_claims

    runs, unreadable = load_runs(paths)
    judged = judge_claims(runs)
    if not judged:
        raise InputError(
            'No run here has a claim. State some under "claims" in the config, and run it with --extend.'
        )
    click.echo(render_claims(judged, form), nl=False)
    for run in runs:
        if not run.config.claims:
            continue
        if run.unfinished:
            click.echo(f"Warning: {run.name} is a {run.unfinished}.", err=True)
        if changes := run.manifest.get("changed_from_shipped"):
            click.echo(
                f"Warning: {run.name} differs from the shipped config in {', '.join(changes)}.", err=True
            )
    raise SystemExit(exit_status(unreadable))
