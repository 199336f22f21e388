"""What users wrote and stored with a release keeps working. See also experiment/storage/test_store.py."""

import json
import pickle
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import InconsistentVersionWarning

from qrbench.experiment.storage.store import read_run

RELEASE = Path(__file__).parent / "fixtures" / "release-57c2b0b"
SECOND = RELEASE.with_name("release-7828675")
EXPECTED = json.loads((SECOND / "expected.json").read_bytes())
STORED = json.loads((RELEASE / "predictions.json").read_bytes())


@pytest.mark.parametrize("part", ["functions", "studies", "one_model"])
@pytest.mark.parametrize("release", [RELEASE, SECOND], ids=lambda folder: folder.name)
@pytest.mark.slow
def test_a_program_written_for_the_release_still_runs(release, part):
    done = subprocess.run([sys.executable, release / "program.py", part], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("name", STORED["predictions"])
def test_a_pickle_of_the_release_predicts_as_it_did(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InconsistentVersionWarning)
        stored = pickle.loads((RELEASE / f"{name}.pickle").read_bytes())
    for each in (stored, pickle.loads(pickle.dumps(stored))):
        choose = {"several": lambda fits: fits[1], "process": lambda whole: whole.at(0.37)}
        choose["path"] = lambda path: path.at(2.5)
        fit = choose.get(name, lambda fit: fit)(each)
        assert fit.predict(np.array(STORED["new"])) == pytest.approx(STORED["predictions"][name], rel=1e-10)
        assert type(fit).__name__ in repr(fit)


@pytest.mark.parametrize("name", EXPECTED["models"])
def test_a_model_of_the_second_release_gives_what_it_did(name):
    stored, expected = pickle.loads((SECOND / "models.pickle").read_bytes())[name], EXPECTED["models"][name]
    for model in (stored, pickle.loads(pickle.dumps(stored))):
        banded = any(column.endswith("lower") for column in expected["predictions"])
        found = model.predict(EXPECTED["new"], interval=banded)
        pd.testing.assert_frame_equal(found, pd.DataFrame(expected["predictions"]), rtol=1e-9)
        if "table" in expected:
            pd.testing.assert_frame_equal(model.table(), pd.DataFrame(expected["table"]), rtol=1e-9)
        if "test" in expected:
            assert model.test(f"`{model.shown_terms[-1]}` = 0").statistic == pytest.approx(expected["test"])
        assert "rows, method" in str(model) and "<table" in model._repr_html_()


@pytest.mark.parametrize("name", EXPECTED["fits"])
def test_a_fit_of_the_second_release_predicts_as_it_did(name):
    with warnings.catch_warnings(action="ignore", category=InconsistentVersionWarning):
        fit = pickle.loads((SECOND / "fits.pickle").read_bytes())[name]
    new = pd.DataFrame(EXPECTED["new"])[["x", "cost ($)"]]
    assert fit.predict(new) == pytest.approx(np.array(EXPECTED["fits"][name]), rel=1e-10)


def test_a_run_of_the_second_release_opens_whole(cli):
    assert len(read_run(SECOND / "study").records) == 40
    assert [cli(command, SECOND / "study").exit_code for command in ("table", "rank", "check", "report")] == [
        0
    ] * 4
