"""`qrbench run`."""

import shlex
from pathlib import Path
from typing import Any

import click

from qrbench.cli.planning import plan_options
from qrbench.cli.stored import warn_about
from qrbench.errors import InputError


@click.command("run")
@click.argument("configs", metavar="CONFIG...", nargs=-1, required=True)
@click.option(
    "--out", type=click.Path(path_type=Path), default="results", show_default=True, help="Folder of runs."
)
@click.option("--reps", type=click.IntRange(min=1), help="Replications, in place of the config's.")
@click.option("--jobs", type=click.IntRange(min=1), help="Worker processes.  [default: all cores]")
@plan_options
@click.option(
    "--extend", is_flag=True, help="Keep the stored records that still apply, and fit only what is new."
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on the dask.distributed cluster at this address.")
def run_command(
    configs: tuple[str, ...], out: Path, jobs: int | None, scheduler: str | None, extend: bool, **changes: Any
) -> None:
    """Run experiments, store them and print their tables.

    CONFIG is a YAML file, or the name of a shipped config such as sim2. After an interruption, the same
    command resumes. The exit status is 1 if any fit failed.
    """
    from qrbench.experiment.config.plan import load_plan
    from qrbench.experiment.storage.workspace import Workspace
    from qrbench.report.formats import render
    from qrbench.report.ranking.advice import advice
    from qrbench.study import run_plan

    plans = [load_plan(config, **changes) for config in configs]
    targets = [Workspace(out, plan.name).target for plan in plans]
    for target in targets:
        if targets.count(target) > 1:
            raise InputError(f'Two configs are named "{target.name}", and would share {target}. Rename one.')
    any_failed = False
    for config, plan in zip(configs, plans, strict=True):
        run = run_plan(plan, out, jobs, scheduler, extend=extend)
        click.echo(render([run], "text"))
        warn_about(run)
        if command := advice(run, plan):
            click.echo(command + "\n")
        failed = run.records[run.records["status"] == "failed"]
        if len(failed):
            any_failed = True
            click.echo(f"For the traceback: {_debug_command(config, failed.iloc[0], changes)}", err=True)
    raise SystemExit(1 if any_failed else 0)


def _debug_command(config: str, record: Any, changes: dict[str, Any]) -> str:
    words = ["qrbench", "debug", config, "--rep", str(record["rep"]), "--method", record["method"]]
    if record["scenario"]:
        words += ["--scenario", record["scenario"]]
    if changes["seed"] is not None:
        words += ["--seed", str(changes["seed"])]
    for override in changes["overrides"]:
        words += ["--set", override]
    return shlex.join(words)
