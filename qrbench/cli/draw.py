"""`qrbench draw`."""

from pathlib import Path
from typing import Any

import click

from qrbench.cli.planning import data_options, replication_options, task_of
from qrbench.errors import InputError

_MOST_LISTED = 12  # true coefficients


@click.command("draw")
@click.argument("config")
@replication_options
@data_options
@click.option(
    "--out",
    type=click.Path(path_type=Path, dir_okay=False, allow_dash=True),
    required=True,
    help="The file to write: .csv, .parquet or Stata's .dta. With -, CSV goes to standard output.",
)
def draw_command(config: str, rep: int, scenario: str | None, out: Path, **changes: Any) -> None:
    """Write the data of one replication, with its true quantiles.

    These are the rows that a run's methods get. The column "sample" says which are for training, validation and
    testing, and a column such as "q0.5" has the true quantile. The true coefficients are printed.
    """
    from qrbench.display import text
    from qrbench.experiment.config.plan import load_plan
    from qrbench.experiment.config.shipped import locate
    from qrbench.experiment.exports import encoded, frame_of, require_format, truth_table
    from qrbench.system.files import write_atomically

    to_stdout = str(out) == "-"
    suffix = ".csv" if to_stdout else require_format(out)
    plan = load_plan(config, reps=rep + 1, data_only=True, **changes)
    task = task_of(plan, config, scenario, rep)
    most_reps = plan.sources[task.scenario].outline().most_reps
    if most_reps and rep >= most_reps:
        raise InputError(
            f"--rep is {rep}, but this split in time has only the replications 0 to {most_reps - 1}."
        )
    section = plan.config.data | (plan.config.scenarios[task.scenario].others if task.scenario else {})
    inputs = [locate(config), plan.folder / Path(section.get("file", "")).expanduser()]
    if out.exists() and any(path.is_file() and out.samefile(path) for path in inputs):
        raise InputError(f"{out} is an input, and would be overwritten. Choose another name.")
    if not out.parent.is_dir():
        raise InputError(f"There is no folder {out.parent} to write {out.name} in.")

    draw = plan.draw(task)
    taus = plan.config.taus_of(task.scenario)
    frame = frame_of(draw, taus)
    if to_stdout:
        click.echo(encoded(frame, suffix), nl=False)
    else:
        write_atomically(out, encoded(frame, suffix))
    if table := truth_table(draw, taus, _MOST_LISTED):
        click.echo(text.table(table) + "\n", err=True)
    if not to_stdout:
        sizes = ", ".join(f"{len(sample.y):,} {name}" for name, sample in draw.samples.items())
        of_scenario = f' of "{task.scenario}"' if task.scenario else ""
        click.echo(f"Saved {out}: replication {rep}{of_scenario}, with {sizes} rows.", err=True)
