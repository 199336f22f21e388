"""`qrbench.run`: the runner, joined to the tables that it stores beside its records."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from qrbench.errors import FitWarning, InputError, named, warn
from qrbench.experiment.config.plan import Plan, load_plan
from qrbench.experiment.running.progress import Progress
from qrbench.experiment.running.runner import execute
from qrbench.experiment.storage.store import Run
from qrbench.report.formats import render
from qrbench.report.tables.caveats import caveats_of
from qrbench.system.usercode import UserCode


def run(
    config: str | Path,
    out: str | Path = "results",
    *,
    reps: int | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    methods: Sequence[str | Callable[..., Any]] | Mapping[str, Callable[..., Any]] = (),
    overrides: Iterable[str] = (),
    scheduler: str | None = None,
    progress: bool = True,
    extend: bool = False,
) -> pd.DataFrame:
    """Run an experiment, store it, and return its records.

    Parameters
    ----------
    config : str or path
        A YAML file, or the name of a shipped config such as "sim2".
    out : str or path, default "results"
        The folder of runs. This one is stored in a subfolder with the config's name.
    reps, seed : int, optional
        The replications and the seed, in place of the config's.
    jobs : int, optional
        The number of worker processes. The default is all cores.
    methods : list or mapping, optional
        Labels of the config's methods, to run those alone. It may also hold functions ``fit(X, y, tau)`` or
        estimator classes of your own, or map labels to them, which are added.
    overrides : list of str, optional
        Changes to the config, such as ``["data.train=200"]``.
    scheduler : str, optional
        The address of a dask.distributed cluster to run on.
    progress : bool, default True
        Whether to show progress on stderr.
    extend : bool, default False
        Keep the stored records that still apply, and fit only what is new.

    Returns
    -------
    DataFrame
        A row for each scenario, replication, τ and method, with a column for each metric. A fit that fails does
        not raise: it has the ``status`` "failed", and gives a `FitWarning`.

    Examples
    --------
    >>> import qrbench
    >>> records = qrbench.run("sim2", reps=2, methods=["IP-QReg"], jobs=1, progress=False)
    >>> records[["rep", "tau", "status"]].head(2)
       rep   tau status
    0    0  0.25     ok
    1    0  0.50     ok
    """
    if jobs is not None and jobs < 1:
        raise InputError(f"jobs must be 1 or more, not {jobs}.")
    if isinstance(methods, Mapping):
        labels = []
        given = dict(methods)
    else:
        labels = [method for method in methods if isinstance(method, str)]
        functions = [method for method in methods if not isinstance(method, str)]
        given = {getattr(function, "__name__", "mine"): function for function in functions}
        if len(labels) + len(given) < len(methods):
            raise InputError(
                'Two of methods have one name. Label them, as in methods={"first": f, "second": g}.'
            )
    user_methods = {label: UserCode.of(target) for label, target in given.items()}
    plan = load_plan(config, reps=reps, seed=seed, methods=labels, overrides=overrides, added=user_methods)
    finished = run_plan(plan, Path(out), jobs=jobs, scheduler=scheduler, progress=progress, extend=extend)
    for caveat in caveats_of(finished):
        warn(caveat, FitWarning)
    return finished.records


def run_plan(
    plan: Plan,
    out: Path,
    jobs: int | None,
    scheduler: str | None,
    progress: bool = True,
    extend: bool = False,
) -> Run:
    if jobs and scheduler:
        raise InputError(
            f"{named('jobs')} counts workers on this machine, and a cluster has its own. Leave one out."
        )
    return execute(
        plan,
        out,
        jobs=jobs,
        scheduler=scheduler,
        render=lambda run: render([run], "markdown"),
        progress=Progress(plan.name, shown=progress),
        extend=extend,
    )
