"""Running a plan to the end, from wherever an earlier attempt stopped, and storing it."""

import time
import warnings
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

from joblib import cpu_count
from threadpoolctl import threadpool_limits

from qrbench.errors import InputError, option
from qrbench.experiment.config.plan import Plan, Task
from qrbench.experiment.config.schema import Config
from qrbench.experiment.running.cluster import Cluster
from qrbench.experiment.running.curves import figure_data
from qrbench.experiment.running.pool import run_locally
from qrbench.experiment.running.progress import Progress
from qrbench.experiment.storage.journal import Finished, Journal, read_journal
from qrbench.experiment.storage.manifest import new_manifest, now
from qrbench.experiment.storage.records import as_frame
from qrbench.experiment.storage.reuse import Reuse, reusable
from qrbench.experiment.storage.store import Run, holds_run, read_run
from qrbench.experiment.storage.workspace import Workspace
from qrbench.system.r.process import stop_shared


def execute(
    plan: Plan,
    out: Path,
    jobs: int | None,
    scheduler: str | None,
    render: Callable[[Run], str],
    progress: Progress,
    extend: bool = False,
) -> Run:
    """Run every task and write out/<name>. `render` makes the text of tables.md.

    With `extend`, the stored run's records that still apply go into the journal beside the new ones.
    """
    workspace = Workspace(out, plan.name)
    start = time.perf_counter()
    tasks = plan.tasks()
    with ExitStack() as stack:
        cluster = None
        if scheduler:
            cluster = stack.enter_context(closing(Cluster(scheduler, progress.say)))
            jobs = cluster.threads
        else:
            jobs = jobs or plan.config.jobs or cpu_count()
        stack.enter_context(workspace.locked())
        manifest = new_manifest(plan, jobs) | {"cluster": bool(cluster)}
        reuse = _reuse(plan, manifest, workspace, progress) if extend else Reuse()
        partial = workspace.partial(manifest)
        finished, damaged = read_journal(partial)
        manifest |= {"resumed_replications": len(finished), "kept_records": reuse.count}
        plan = replace(plan, kept=reuse.units)
        fully_kept = {task for task in plan.kept if task not in finished and not plan.pending(task)}
        pending = [task for task in tasks if task not in finished and task not in fully_kept]
        progress.begin(
            done=len(finished),
            total=len(tasks) - len(fully_kept),
            damaged=damaged,
            others=workspace.other_partials(partial),
        )
        nothing_to_fit = (Finished(*task, records=[], seconds=0.0) for task in sorted(fully_kept))
        if cluster is not None:
            results = cluster.run(plan, pending)
        else:
            results = run_locally(plan, pending, jobs, progress.compiling)
        try:
            with closing(Journal(partial)) as journal, closing(results), closing(progress):
                for fresh in chain(nothing_to_fit, results):
                    task = Task(fresh.scenario, fresh.rep)
                    result = fresh._replace(records=reuse.records.get(task, []) + fresh.records)
                    journal.append(result)
                    finished[task] = result
                    if task not in fully_kept:
                        progress.advance()
            figures = _figures(plan)
            manifest |= {"finished": now(), "wall_seconds": round(time.perf_counter() - start, 2)}
            manifest["work_seconds"] = round(sum(result.seconds for result in finished.values()), 2)
            rows = (record for result in finished.values() for record in result.records)
            records = as_frame(rows, plan.config)
            run = Run(manifest, Config.parse(manifest["config"]), records, figures)
            archived = workspace.publish(partial, run, render(run))
        except BaseException:
            progress.say(
                f"{len(finished)} of {len(tasks)} replications are kept in {partial}. The same command resumes."
            )
            raise
    message = f"Saved {workspace.target}"
    if archived:
        message += f". The run it replaces is now {archived}"
    progress.say(message)
    return run


def _reuse(plan: Plan, manifest: dict[str, Any], workspace: Workspace, progress: Progress) -> Reuse:
    if not holds_run(workspace.target):
        progress.say(f"There is no run in {workspace.target} to extend, so this one starts afresh.")
        return Reuse()
    try:
        reuse = reusable(plan, manifest, read_run(workspace.target))
    except InputError as error:
        raise InputError(
            f"{error} It cannot be extended. Run without {option('extend')}, which archives it."
        ) from None
    progress.say(reuse.account(str(workspace.target)))
    return reuse


def _figures(plan: Plan) -> list[dict[str, Any]]:
    """A figure that cannot be made is no reason to lose a run."""
    figures = []
    for index in range(len(plan.config.figures)):
        try:
            with threadpool_limits(1):
                figures.append(figure_data(plan, index))
        except Exception as error:
            warnings.warn(
                f"{plan.name}: figure {index + 1} is left out. {type(error).__name__}: {error}", stacklevel=1
            )
    if figures:
        stop_shared()  # A figure may have started R.
    return [figure for figure in figures if figure]
