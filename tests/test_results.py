"""The committed runs in results/ against the shipped configs and the published tables."""

from pathlib import Path

import pandas as pd
import pytest

import qrbench.report
from qrbench.experiment.store import read_run
from qrbench.report.cells import Key, cells_of
from qrbench.report.formats import render

RESULTS = Path(__file__).parents[1] / "results"
PUBLISHED = pd.read_csv(Path(qrbench.report.__file__).parent / "published.csv", keep_default_na=False)
PUBLISHED["method"] = PUBLISHED["method"].str.replace("QReg R", "QReg exact")


@pytest.mark.parametrize("name", PUBLISHED["experiment"].unique())
def test_every_published_cell_has_a_counterpart(name):
    run = read_run(RESULTS / name)
    cells = cells_of(run)
    for row in PUBLISHED[PUBLISHED["experiment"] == name].itertuples():
        assert cells[Key(row.scenario, row.method, row.tau, row.metric)].reps > 0
    assert max(map(len, render([run], "text").splitlines())) <= 100
