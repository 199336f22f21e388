"""Running a plan to the end, and storing it."""

import sys
import time
import warnings
from collections.abc import Callable
from contextlib import closing
from functools import cache
from pathlib import Path
from typing import Any

from joblib import cpu_count
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from qrbench.experiment.config import Config
from qrbench.experiment.curves import figure_data
from qrbench.experiment.manifest import new_manifest, now
from qrbench.experiment.plan import Plan
from qrbench.experiment.pool import run_locally
from qrbench.experiment.records import Record, as_frame
from qrbench.experiment.store import Run
from qrbench.experiment.writer import write_run


def execute(plan: Plan, out: Path, jobs: int | None, render: Callable[[Run], str], progress: bool) -> Run:
    """Run every task and write out/<name>. `render` makes the text of tables.md."""
    jobs = jobs or plan.config.jobs or cpu_count()
    manifest, tasks, start = new_manifest(plan, jobs), plan.tasks(), time.perf_counter()
    records: list[Record] = []

    @cache
    def announce_compiling() -> None:
        if progress:
            tqdm.write("Compiling the solvers. This happens once, and takes up to half a minute.", sys.stderr)

    with (
        closing(run_locally(plan, tasks, jobs, announce_compiling)) as results,
        tqdm(
            total=len(tasks),
            desc=plan.name,
            unit="rep",
            disable=not progress,
            mininterval=0.2 if sys.stderr.isatty() else 15,
        ) as bar,
    ):
        for _, finished in results:
            records += finished
            bar.update()
    manifest |= {"finished": now(), "wall_seconds": round(time.perf_counter() - start, 1)}
    run = Run(manifest, Config.parse(manifest["config"]), as_frame(records, plan.config), _figures(plan))
    write_run(out / plan.name, run, render(run))
    return run


def _figures(plan: Plan) -> list[dict[str, Any]]:
    """A figure that cannot be made is no reason to lose a run."""
    made = []
    for number, spec in enumerate(plan.config.figures, 1):
        try:
            with threadpool_limits(1):
                made.append(figure_data(plan, spec))
        except Exception as error:
            warnings.warn(
                f"{plan.name}: figure {number} is left out. {type(error).__name__}: {error}", stacklevel=1
            )
    return [figure for figure in made if figure]
