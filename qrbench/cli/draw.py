"""`qrbench draw`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from qrbench.cli.planning import data_options, replication_options, task_of
from qrbench.errors import InputError

if TYPE_CHECKING:
    from qrbench.experiment.config.plan import Plan

_MOST_LISTED = 12  # true coefficients


@click.command("draw")
@click.argument("config")
@replication_options
@data_options
@click.option(
    "--out",
    type=click.Path(path_type=Path, dir_okay=False, allow_dash=True),
    help="The file to write: .csv, .parquet or Stata's .dta. With -, CSV goes to standard output.  [default: none]",
)
def draw_command(config: str, rep: int, scenario: str | None, out: Path | None, **changes: Any) -> None:
    """Write the data of one replication, with its true quantiles.

    These are the rows that a run's methods get. The column "sample" says which are for training, validation and
    testing, and a column such as "q0.5" has the true quantile. The true coefficients are printed.
    """
    from qrbench.display import text
    from qrbench.experiment.config.plan import load_plan
    from qrbench.experiment.exports import encoded, frame_of, require_format, truth_table
    from qrbench.system.files import write_atomically

    to_stdout = str(out) == "-"
    if out and not to_stdout:
        require_format(out)
    plan = load_plan(config, reps=rep + 1, data_only=True, **changes)
    task = task_of(plan, config, scenario, rep)
    most_reps = plan.sources[task.scenario].outline().most_reps
    if most_reps and rep >= most_reps:
        raise InputError(
            f"--rep is {rep}, but this split in time has only the replications 0 to {most_reps - 1}."
        )
    if out and not to_stdout:
        _check_output(out, config, plan)

    draw = plan.draw(task)
    taus = plan.config.taus_of(task.scenario)
    if table := truth_table(draw, taus, _MOST_LISTED):
        click.echo(text.table(table) + "\n", err=to_stdout)
    for caution in plan.cautions:
        click.echo(f"Warning: {caution}", err=True)
    if to_stdout:
        click.echo(encoded(frame_of(draw, taus), ".csv"), nl=False)
        return
    sizes = ", ".join(f"{len(sample.y):,} {name}" for name, sample in draw.samples.items())
    of_scenario = f' of "{task.scenario}"' if task.scenario else ""
    if out is None:
        click.echo(
            f"Replication {rep}{of_scenario} has {sizes} rows. To write them, give --out FILE.", err=True
        )
        return
    write_atomically(out, encoded(frame_of(draw, taus), require_format(out)))
    click.echo(f"Saved {out}: replication {rep}{of_scenario}, with {sizes} rows.", err=True)


def _check_output(out: Path, config: str, plan: "Plan") -> None:
    sections = [plan.config.data, *(entry.others for entry in plan.config.scenarios.values())]
    inputs = [plan.folder / Path(section["file"]).expanduser() for section in sections if "file" in section]
    if out.exists() and any(path.is_file() and out.samefile(path) for path in [Path(config), *inputs]):
        raise InputError(f"{out} is an input, and would be overwritten. Choose another name.")
    if not out.parent.is_dir():
        raise InputError(f"There is no folder {out.parent} to write {out.name} in.")
