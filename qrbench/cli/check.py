"""`qrbench check`."""

from pathlib import Path

import click

from qrbench.cli.stored import load_runs, paths_argument


@click.command("check")
@paths_argument
def check_command(paths: tuple[Path, ...]) -> None:
    """Fail on failed fits or new differences from a paper.

    The exit status is 1 if a run has failed fits, or a cell that differs from its paper and is not under
    known_differences in its config. A run shorter than the paper's is not failed for its noise.
    """
    from qrbench.report.gate import objections
    from qrbench.report.text import plain
    from qrbench.report.verdicts import DIFFERS, NOT_COMPARABLE, compare

    runs, unreadable = load_runs(paths)
    failed = False
    for run in runs:
        found = list(objections(run))
        for objection in found:
            click.echo(f"FAIL {plain(objection)}")
        if not found:
            compared = [each for each in compare(run) if each.verdict != NOT_COMPARABLE]
            known = sum(each.verdict == DIFFERS and bool(each.reason) for each in compared)
            cells = (
                f"{len(compared)} cells compared, {known} known to differ"
                if compared
                else "no cell to compare"
            )
            cells += f" ({run.unfinished})" * bool(run.unfinished)
            click.echo(f"ok   {plain(run.name)}: no failed fit, {cells}")
        failed |= bool(found)
    raise SystemExit(1 if failed else 2 * unreadable)
