"""`qrbench debug`."""

from typing import Any

import click

from qrbench.cli.planning import plan_options, replication_options, task_of


@click.command("debug")
@click.argument("config")
@replication_options
@plan_options
@click.option("--pdb", "post_mortem", is_flag=True, help="Open the debugger where a fit raises.")
def debug_command(config: str, rep: int, scenario: str | None, post_mortem: bool, **changes: Any) -> None:
    """Rerun one replication in this process, with tracebacks.

    It prints the records as CSV and stores nothing. No time limit applies, and Ctrl-C shows where a fit is.
    """
    import contextlib
    import faulthandler
    import pdb
    import sys
    import traceback

    from threadpoolctl import threadpool_limits

    from qrbench.display.formats import as_csv
    from qrbench.experiment.config.plan import load_plan
    from qrbench.experiment.running.replication import replicate
    from qrbench.experiment.storage.records import as_frame

    plan = load_plan(config, reps=rep + 1, **changes)
    task = task_of(plan, config, scenario, rep)
    faulthandler.enable(sys.__stderr__ or sys.stderr)  # a crash in compiled code then shows its Python frames
    try:
        with threadpool_limits(1), contextlib.redirect_stdout(sys.stderr):
            units = list(replicate(plan, task, plan.units(task.scenario), lambda _: None, strict=True))
    except BaseException as error:
        traceback.print_exc()
        if post_mortem:
            pdb.post_mortem()
        status = 130 if isinstance(error, KeyboardInterrupt) else 1
        raise SystemExit(status) from None
    records = [record for unit in units for record in unit]
    click.echo(as_csv(as_frame(records, plan.config)), nl=False)
