import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.parametrize("arguments", [["--help"], ["run", "--help"]])
def test_help_imports_no_heavy_library(arguments):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "qrbench", *arguments],
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "click" in imported
    assert not imported & {"numba", "pandas", "scipy", "matplotlib", "numpy"}


def test_run_prints_what_table_prints_and_stores_the_markdown(config, cli):
    ran = cli("run", config(), "--reps", 2)
    assert ran.exit_code == 0
    assert ran.stdout.strip() == cli("table", "results").stdout.strip()
    assert (
        cli("table", "results/small", "--format", "markdown").stdout
        == Path("results/small/tables.md").read_text()
    )
    assert "2/2" in ran.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "sim22"], 'Did you mean "sim2"?'),
        (["run", "sim2", "sim2"], 'Two configs are named "sim2"'),
        (["run", "sim2", "--reps", "0"], "--reps"),
        (["table", "nowhere"], "nowhere is not a folder"),
        (["table", "."], "holds no runs"),
    ],
)
def test_bad_usage_exits_2(cli, arguments, message):
    result = cli(*arguments)
    assert result.exit_code == 2
    assert message in result.stderr


def test_list_names_configs_methods_and_data(cli):
    assert all(word in cli("list").stdout for word in ("sim2", "interior", "boston", "check_loss"))
