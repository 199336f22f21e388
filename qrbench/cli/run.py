"""`qrbench run`."""

from pathlib import Path

import click

from qrbench.cli.stored import warn_about
from qrbench.errors import InputError


@click.command("run")
@click.argument("configs", metavar="CONFIG...", nargs=-1, required=True)
@click.option(
    "--out", type=click.Path(path_type=Path), default="results", show_default=True, help="Folder of runs."
)
@click.option("--reps", type=click.IntRange(min=1), help="Replications, in place of the config's.")
@click.option("--seed", type=click.IntRange(min=0), help="Seed, in place of the config's.")
@click.option("--jobs", type=click.IntRange(min=1), help="Worker processes.  [default: all cores]")
@click.option("--method", "methods", metavar="LABEL", multiple=True, help="Run only this method. Repeatable.")
@click.option(
    "--set", "overrides", metavar="KEY=VALUE", multiple=True, help="Change a config key. Repeatable."
)
def run_command(
    configs: tuple[str, ...],
    out: Path,
    reps: int | None,
    seed: int | None,
    jobs: int | None,
    methods: tuple[str, ...],
    overrides: tuple[str, ...],
) -> None:
    """Run experiments, store them and print their tables.

    CONFIG is a YAML file, or the name of a shipped config such as sim2. The exit status is 1 if any
    fit failed.
    """
    from qrbench.experiment.plan import load_plan
    from qrbench.report.formats import render
    from qrbench.report.study import run_plan

    plans = [
        load_plan(config, reps=reps, seed=seed, methods=methods, overrides=overrides) for config in configs
    ]
    names = [plan.name for plan in plans]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f'Two configs are named "{name}", and would share {out / name}. Rename one.')
    failed = False
    for plan in plans:
        run = run_plan(plan, out, jobs)
        click.echo(render([run], "text"))
        warn_about(run)
        click.echo(f"Saved {out / plan.name}", err=True)
        failed |= bool((run.records["status"] == "failed").any())
    raise SystemExit(int(failed))
