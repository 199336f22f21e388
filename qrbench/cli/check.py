"""`qrbench check`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from qrbench.cli.stored import exit_status, load_runs, paths_argument
from qrbench.errors import InputError, plural, suggest

if TYPE_CHECKING:
    from qrbench.experiment.storage.store import Run

_MOST_LINES = 10  # for one run


@click.command("check")
@paths_argument
@click.option(
    "--against",
    "baseline",
    metavar="BASELINE",
    type=click.Path(path_type=Path),
    help="Compare each record with an earlier run's, or with the run of the same name in this folder.",
)
@click.option(
    "--tolerance",
    metavar="SHARE",
    type=click.FloatRange(0, 1, max_open=True),
    help="The share by which any value may move from the baseline's.  [default: 0.005, and more for some fits]",
)
def check_command(paths: tuple[Path, ...], baseline: Path | None, tolerance: float | None) -> None:
    """Fail on bad fits, or on results that have changed.

    The exit status is 1 if a run has failed fits, a claim whose verdict is not the expected one, or a cell that
    differs from its paper and is not under known_differences with that value.
    A run shorter than the paper's is not failed for its noise.

    With --against, it is 1 if a value other than a time has moved from the baseline's, a status has
    worsened, or a record is missing, in the replications that both have.
    """
    if tolerance is not None and baseline is None:
        raise InputError("--tolerance is for a comparison with a baseline. Give --against too.")
    runs, unreadable = load_runs(paths)
    if baseline is None:
        passed = [_check_alone(run) for run in runs]
    else:
        if baseline.resolve() in [path.resolve() for path in paths]:
            click.echo(f"Warning: {baseline} is compared with itself, which cannot fail.", err=True)
        baselines, _ = load_runs([baseline])
        passed = []
        by_name = len(runs) > 1 or not (baseline / "manifest.json").is_file()
        for run in runs:
            try:
                earlier = _named(run.name, baselines, baseline) if by_name else baselines[0]
                passed.append(_check_against(run, earlier, tolerance))
            except InputError as error:
                click.echo(f"Error: {error}", err=True)
                unreadable = True
    if not all(passed):
        raise SystemExit(1)
    raise SystemExit(exit_status(unreadable))


def _named(name: str, baselines: list["Run"], folder: Path) -> "Run":
    """The baseline of this name. A finished run is preferred to a partial one."""
    matches = [run for run in baselines if run.name == name]
    if not matches:
        hint = suggest(name, [run.name for run in baselines])
        raise InputError(f'{folder} has no run named "{name}" to compare with. {hint}')
    return min(matches, key=lambda run: bool(run.unfinished))


def _check_alone(run: "Run") -> bool:
    from qrbench.report.gate import objections, remarks
    from qrbench.report.papers.verdicts import DIFFERS, NOT_COMPARABLE, compare

    compared = [comparison for comparison in compare(run) if comparison.verdict != NOT_COMPARABLE]
    known = [comparison for comparison in compared if comparison.verdict == DIFFERS and comparison.reason]
    cells = "no cell to compare"
    if compared:
        cells = f"{len(compared)} cells compared, {len(known)} known to differ"
    passed = _report(run, list(objections(run)), f"no failed fit, {cells}")
    for remark in remarks(run):
        _say("note", remark)
    return passed


def _check_against(run: "Run", baseline: "Run", tolerance: float | None) -> bool:
    from qrbench.report.baseline import against, worst_lines

    outcome = against(run, baseline, tolerance)
    shared = f"{outcome.records:,} records in {outcome.reps} {plural(outcome.reps, 'replication')}"
    failures = list(worst_lines(run, outcome.changes, _MOST_LINES))
    return _report(run, failures, f"{shared} are as in the baseline")


def _report(run: "Run", failures: list[str], success: str) -> bool:
    for failure in failures:
        _say("FAIL", failure)
    if not failures:
        partial = f" ({run.unfinished})" if run.unfinished else ""
        _say("ok", f"{run.name}: {success}{partial}")
    return not failures


def _say(label: str, text: str) -> None:
    from qrbench.display.text import plain

    click.echo(f"{label:<4} {plain(text)}")
