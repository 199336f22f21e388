"""`qrbench report`: one HTML page that holds all that it needs."""

import base64
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import jinja2
import yaml
from joblib import Parallel, cpu_count, delayed

from qrbench import __version__
from qrbench.display.charts import Chart, drawing
from qrbench.experiment.storage.store import Run
from qrbench.report.claims import evidence
from qrbench.report.claims.judging import Judged, judge_claims
from qrbench.report.figures import agreement, charts_of
from qrbench.report.figures.palette import Palette
from qrbench.report.formats import title_of
from qrbench.report.papers.comparison import comparison_tables, counts_by_experiment, counts_by_paper
from qrbench.report.papers.verdicts import compare
from qrbench.report.ranking.chart import ranking_chart
from qrbench.report.ranking.summary import standings_if_any
from qrbench.report.tables.layout import tables_of

_RUNS_PER_WORKER = 4  # A worker takes a second or two to start, so it gets at least this many runs.


def build_page(runs: Sequence[Run], figures: Path | None, on_run: Callable[[], object] = lambda: None) -> str:
    """The page. With a folder for `figures`, each is also saved there as PNG and PDF."""
    palette = Palette(runs)
    # Drawing is nearly all of the work. The largest runs go first, so that no worker is left with one at the end.
    sizes = [len(run.config.scenario_names) * len(run.config.methods) for run in runs]
    order = sorted(range(len(runs)), key=lambda at: -sizes[at])
    workers = min(cpu_count(), 1 + len(runs) // _RUNS_PER_WORKER)
    with Parallel(workers, return_as="generator_unordered", batch_size=1) as pool:
        drawn = pool(delayed(_section)(at, runs[at], palette, figures) for at in order)
        judged = judge_claims(runs)
        comparisons = [comparison for run in runs for comparison in compare(run)]
        with drawing():  # while the workers start
            overview = _images("all", agreement.overall(comparisons), figures)
        sections = {}
        for at, section in drawn:
            sections[at] = section
            on_run()
    claims = {}
    for paper, of_paper in evidence.by_paper(judged).items():
        claims[paper] = [_claim_row(result, runs) for result in of_paper]
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    counts = (
        [counts_by_paper(comparisons, runs), counts_by_experiment(comparisons, runs)] if comparisons else []
    )
    template = environment.get_template("page.html")
    return template.render(
        version=__version__,
        claims=claims,
        claim_counts=evidence.counts(judged),
        claim_legend=evidence.LEGEND,
        counts=counts,
        overview=overview,
        sections=[sections[at] for at in sorted(sections)],
    )


def _claim_row(result: Judged, runs: Sequence[Run]) -> dict[str, Any]:
    return {
        "verdict": result.verdict,
        "claim": result.claim.claim,
        "source": evidence.source(result),
        "evidence": evidence.evidence(result),
        "run": runs.index(result.run) + 1,
    }


def _section(at: int, run: Run, palette: Palette, figures: Path | None) -> tuple[int, dict[str, Any]]:
    comparisons = compare(run)
    ranked = standings_if_any(run) if len(run.config.scenarios) > 1 else None
    with drawing():
        ranking = None
        ranking_figure = []
        if ranked:
            ranking = ranked.table()
            ranking_figure = _images(run.name, [ranking_chart(ranked, palette)], figures)
        return at, {
            "name": run.name,
            "title": title_of(run),
            "ranking": ranking,
            "ranking_figure": ranking_figure,
            "tables": tables_of(run),
            "notes": [*run.cautions, *run.config.notes],
            "comparisons": comparison_tables(run, comparisons),
            "figures": _images(run.name, charts_of(run, comparisons, palette), figures),
            "config": _config_text(run),
            "provenance": _provenance(run.manifest),
        }


def _images(prefix: str, charts: Iterable[Chart], folder: Path | None) -> list[dict[str, str]]:
    images = []
    for chart in charts:
        png = chart.small_png()
        images.append({"caption": chart.caption, "data": base64.b64encode(png).decode()})
        if folder:
            folder.mkdir(parents=True, exist_ok=True)
            stem = re.sub(r"[^\w-]", "_", f"{prefix}-{chart.name}")
            (folder / f"{stem}.png").write_bytes(png)
            (folder / f"{stem}.pdf").write_bytes(chart.encoded("pdf"))
    return images


def _config_text(run: Run) -> str:
    def pruned(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: pruned(item) for key, item in value.items() if item not in (None, [], {}, "")}
        if isinstance(value, list):
            return [pruned(item) for item in value]
        return value

    config = pruned(run.manifest["config"])
    config.pop("published", None)  # The page has those values in a table.
    return yaml.safe_dump(config, sort_keys=False, allow_unicode=True, default_flow_style=None, width=100)


def _provenance(manifest: dict[str, Any]) -> dict[str, str]:
    def words(value: Any) -> str:
        if isinstance(value, dict):
            return ", ".join(f"{key} {item}" for key, item in value.items())
        if isinstance(value, list):
            return ", ".join(map(str, value))
        return str(value)

    entries = {}
    for key, value in manifest.items():
        if key in ("config", "cautions") or value is None:
            continue
        if text := words(value):
            entries[key.replace("_", " ").capitalize()] = text
    return entries
