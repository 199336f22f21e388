"""`qrbench table --out`, and what LaTeX makes of its files."""

import subprocess
from dataclasses import replace
from pathlib import Path

import pytest

import qrbench
from qrbench.experiment.config.plan import load_plan
from qrbench.experiment.storage.store import find_runs, read_run
from qrbench.report.formats import render
from qrbench.report.manuscript import write_tables
from tests.conftest import need_pdflatex
from tests.report.runs import made_up

VALUES = {"a_b": [-1.0, -2.0, -3.0], "[c]": [0.123456] * 3}
AWKWARD = r"a_b_c, 100% & $5 = \input{secret} #1"


def file_of(values=VALUES, statuses=None, **table):
    run = made_up(values, statuses=statuses, tables=[{"metrics": ["mad"]} | table])
    [path] = write_tables([run], Path("tables"), with_papers=False, spread=None)
    return path


def compiled(paths, body=""):
    """The log of a manuscript that inputs these files, after the two passes that its references need."""
    need_pdflatex()
    inputs = "".join(f"\\input{{{path.as_posix()}}}\\clearpage\n" for path in paths)
    Path("paper.tex").write_text(
        f"\\documentclass{{article}}\\usepackage{{booktabs,graphicx}}\\begin{{document}}\\listoftables\n{body}\n"
        f"{inputs}\\end{{document}}\n"
    )
    for _ in range(2):
        done = subprocess.run(
            ["pdflatex", "-halt-on-error", "-interaction=batchmode", "paper.tex"], capture_output=True
        )
        log = Path("paper.log").read_text(errors="replace")
        assert done.returncode == 0, log[-2000:]
    return log


def test_only_what_is_written_as_latex_is_mathematics():
    headings = {
        "a_b": {"text": "L1", "latex": r"[$\ell_1$]"},
        "mad": {"text": "error", "latex": r"$|\hat q - q|$"},
        "[c]": AWKWARD,
    }
    notes = [AWKWARD, {"text": "n = 3", "latex": "$n = 3$"}]
    keys = {
        "title": AWKWARD,
        "label": "tab:my_errors.1",
        "headings": headings,
        "notes": notes,
        "layout": "across",
    }
    path = file_of(**keys)
    assert path == Path("tables/my_errors-1.tex")
    text = path.read_text()
    assert all(latex in text for latex in (r"[$\ell_1$]", r"Metric: $|\hat q - q|$. ", "$n = 3$"))
    assert r"\input" not in text
    assert "undefined" not in compiled([path], r"\ref{tab:my_errors.1}")

    for form in ("text", "markdown"):
        shown = render([made_up(VALUES, tables=[{"metrics": ["mad"]} | keys])], form)
        assert "L1" in shown and "n = 3" in shown and "ell_1" not in shown


def test_headings_span_their_columns():
    text = file_of(columns=["tau", "metric", "method"], metrics=["mad", "coverage"]).read_text()
    assert r"\multicolumn{4}{c}{$\tau$ = 0.5}" in text
    assert r"\multicolumn{2}{c}{MAD} & \multicolumn{2}{c}{Coverage}" in text
    assert r"\cmidrule(lr){1-2} \cmidrule(lr){3-4}" in text
    compiled([Path("tables/study-1.tex")])


@pytest.mark.parametrize(("digits", "shown"), [(1, "$-$2.0 (1.0)"), (0, "$-$2 (1)"), ({"mad": 5}, "0.12346")])
def test_digits(digits, shown):
    assert shown in file_of(digits=digits).read_text()


def test_bad_fits_are_counted_but_advice_is_for_the_terminal(config, cli):
    tuned = {"method: interior": "method: auto, tune: {l1: [1e3, 2e3, 3e3]}", "step: 0.1": "max_iter: 1"}
    cli("run", config(tuned), "--jobs", 1)
    done = cli("table", "results", "--out", "deep/tables")
    assert done.exit_code == 0 and "A value beyond it may be better" in done.stderr
    text = Path("deep/tables/small-1.tex").read_text()
    assert "Mean (sd) of 4 replications." in text
    assert "grid" not in text and "Too few" not in text

    text = file_of({"A": [1.0, None]}, statuses={("A", 1): "failed"}).read_text()
    assert "1 of 2 fits failed" in text and "boom" not in text


def test_it_overwrites_only_its_own_files():
    assert file_of(label="paper") == file_of(label="paper")
    Path("tables/paper.tex").write_text("My thesis")
    with pytest.raises(qrbench.InputError, match="was not made by qrbench"):
        file_of(label="paper")
    assert Path("tables/paper.tex").read_text() == "My thesis"


def test_two_tables_cannot_share_a_file():
    run = made_up(VALUES, tables=[{"metrics": ["mad"], "label": "errors"}])
    with pytest.raises(qrbench.InputError, match=r"would both be errors\.tex"):
        write_tables([run, replace(run, manifest={"name": "other"})], Path("tables"), False, None)
    assert not Path("tables").exists()


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("label: ../paper", "only letters, digits"),
        ("label: 'a}b'", "only letters, digits"),
        ("label: a, metrics: [mad]}\n  - {label: a", "repeats"),
        ("digits: -1", "digits"),
        ("digits: {mda: 2}", 'Did you mean "mad"'),
        ("headings: {IP: {latex: $x$}}", 'needs the key "text"'),
        ("headings: {IP: {text: x, latex: $x}}", "without its partner"),
        ("headings: {IP: {text: x, latex: 'a{b'}}", "without its partner"),
        ("headings: {IP: {text: x, latex: 95%}}", "bare %"),
        (r'headings: {IP: {text: x, latex: "$\tau$"}}', "single quotes"),
    ],
)
def test_a_slip_in_a_table_is_refused(config, keys, cause):
    with pytest.raises(qrbench.InputError, match=cause):
        load_plan(config({"title: Accuracy": keys}))


@pytest.mark.slow
@pytest.mark.parametrize("with_papers", [False, True])
def test_every_stored_table_fits_its_page(with_papers):
    runs = [read_run(folder) for folder in find_runs(Path(__file__).parents[2] / "results")]
    log = compiled(write_tables(runs, Path("tables"), with_papers, spread=None))
    assert "Float too large" not in log and "multiply" not in log
