"""`qrbench report`."""

import sys
from pathlib import Path

import click

from qrbench.cli.stored import load_runs, paths_argument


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
    with tqdm(
        total=len(runs), desc="report", unit="run", mininterval=0.2 if sys.stderr.isatty() else 5
    ) as bar:
        write_atomically(out, build_page(runs, figures, bar.update).encode())
    click.echo(f"Saved {out}" + (f" and the figures in {figures}" if figures else ""), err=True)
    raise SystemExit(2 * unreadable)
