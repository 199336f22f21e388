"""A user's text stays text in every output."""

import csv
import io
import subprocess
from html.parser import HTMLParser
from pathlib import Path

import pytest

from qrbench.display.formats import as_csv
from qrbench.experiment.storage.records import read_records
from qrbench.experiment.storage.store import find_runs, read_run
from qrbench.report.formats import render
from qrbench.report.page import build_page
from tests.conftest import need_pdflatex
from tests.report.runs import made_up

HTML = '<script>alert("x")</script> <img src=x onerror=1>'
MARKDOWN = "a|b *c* [d](e) `f` _g_"
LATEX = r"\input{secret} 100% & $\frac{ #_^~ [ü 日本"
FORMULAS = ["=1+1", "+x", "-x", "@SUM(A1)", "'=already"]
TERMINAL = "red\x1b[31m\nline"
LABELS = [HTML, MARKDOWN, LATEX, TERMINAL, *FORMULAS]


@pytest.fixture
def run():
    made = made_up(
        {label: [1.0 + index, 2.5 + index] for index, label in enumerate(LABELS)},
        title=HTML + LATEX,
        notes=LABELS,
        tables=[{"title": MARKDOWN + LATEX + HTML, "metrics": ["mad"], "headings": {"mad": LATEX}}],
    )
    made.records["seconds"] = 0.5
    return made


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.texts.append(data)


def test_html_and_figure_labels(run, tmp_path):
    """Read as mathtext, the LaTeX label would stop the figures from being drawn at all."""
    page = Page(build_page([run], tmp_path / "figures"))
    assert HTML in page.texts
    assert "script" not in [tag for tag, _ in page.tags]
    sources = [attributes["src"] for tag, attributes in page.tags if tag == "img"]
    assert len(sources) == 2 and all(source.startswith("data:image/png;base64,") for source in sources)
    assert sorted(path.suffix for path in (tmp_path / "figures").iterdir()) == [
        ".pdf",
        ".pdf",
        ".png",
        ".png",
    ]


def test_markdown(run):
    text = render([run], "markdown")
    assert "<" not in text
    assert r"a\|b \*c\* \[d\](e) \`f\` \_g\_" in text
    assert {line.replace(r"\|", "").count("|") for line in text.splitlines() if line.startswith("|")} == {4}


def test_terminal(run):
    assert "\x1b" not in render([run], "text")


def test_spreadsheet_cells_and_the_way_back(run, tmp_path):
    for text in (render([run], "csv"), as_csv(run.records)):
        labels = {row["method"] for row in csv.DictReader(io.StringIO(text))}
        assert labels >= {f"'{formula}" for formula in FORMULAS}
    (tmp_path / "records.csv").write_bytes(text.encode())
    assert read_records(tmp_path / "records.csv")["method"].tolist() == run.records["method"].tolist()


def test_latex_compiles_with_hostile_text_and_with_every_stored_run(run):
    need_pdflatex()
    stored = [read_run(folder) for folder in find_runs(Path(__file__).parents[2] / "results")]
    body = render([run, *stored], "latex") + render(stored, "latex", with_papers=True)
    assert body.isascii() and r"\input" not in body
    preamble = r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document}"
    Path("paper.tex").write_text(f"{preamble}\n{body}\\end{{document}}\n")
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "-interaction=batchmode", "paper.tex"], capture_output=True
    )
    assert done.returncode == 0, Path("paper.log").read_text(errors="replace")[-2000:]
