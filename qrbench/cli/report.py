"""`qrbench report`."""

import sys
from pathlib import Path

import click

from qrbench.cli.stored import exit_status, load_runs, paths_argument


@click.command("report")
@paths_argument
@click.option(
    "--out", type=click.Path(path_type=Path, dir_okay=False), default="report.html", show_default=True
)
@click.option(
    "--figures",
    type=click.Path(path_type=Path, file_okay=False),
    help="Also save each figure in this folder, as PNG and PDF.",
)
def report_command(paths: tuple[Path, ...], out: Path, figures: Path | None) -> None:
    """Write one HTML page of claims, verdicts, tables and figures.

    PATH is one run's folder, or a folder of runs. The page works offline.
    """
    from tqdm import tqdm

    from qrbench.report.page import build_page
    from qrbench.system.files import write_atomically

    runs, unreadable = load_runs(paths)
    out.parent.mkdir(parents=True, exist_ok=True)
    seconds_between_updates = 0.2 if sys.stderr.isatty() else 5
    with tqdm(total=len(runs), desc="report", unit="run", mininterval=seconds_between_updates) as bar:
        page = build_page(runs, figures, on_run=bar.update)
        write_atomically(out, page.encode())
    message = f"Saved {out}"
    if figures:
        message += f" and the figures in {figures}"
    click.echo(message, err=True)
    raise SystemExit(exit_status(unreadable))
