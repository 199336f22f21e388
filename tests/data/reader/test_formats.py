"""Every format gives the table that a CSV file would."""

import bz2
import gzip
import io
import json
import lzma
import shutil
import subprocess
import tracemalloc
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from click.testing import CliRunner

from qrbench import InputError
from qrbench.cli import main
from qrbench.data.reader import compressed
from tests.conftest import missing
from tests.data.reader.formats import WRITERS, csv, workbook, written, zipped
from tests.data.reader.reading import read, same

FRAME = pd.DataFrame(
    {"town": ["Köln", "Köln", "Bern", "Bern"], "x": [1.5, 2.25, -3.0, 4.0], "y": [5.1, 7.0, 9.5, 3.0]}
)


@pytest.mark.parametrize("form", WRITERS)
def test_every_format_gives_the_table_and_damage_is_named(form):
    content = WRITERS[form](FRAME)
    frame, notes, warnings = read(content)
    assert same(frame, FRAME) and notes == warnings == ""
    with pytest.raises(InputError, match=r"damaged|not valid JSON"):
        read(content[: len(content) // 2 - 5])


CODED = pd.DataFrame(
    {"town": [2, 2, 1, 1, 1], "x": [1.5, 2.25, -3.0, 4.0, -9.0], "y": [5.1, 7.0, 9.5, 3.0, 1.0]}
)
TOWNS = {1: "Bern", 2: "Köln"}


def test_value_labels_are_levels_and_declared_gaps_are_missing():
    stata = CODED.replace({"x": {-9.0: np.nan}}).astype({"y": "float32"})
    for write in (
        lambda path: stata.to_stata(path, write_index=False, value_labels={"town": TOWNS}, version=118),
        lambda path: pyreadstat.write_sav(
            CODED, path, variable_value_labels={"town": TOWNS}, missing_ranges={"x": [-9.0]}
        ),
    ):
        assert same(read(written(write)).frame, FRAME)


def test_a_measurement_with_a_few_labels_stays_a_number_with_a_warning():
    content = written(
        lambda path: pyreadstat.write_sav(CODED, path, variable_value_labels={"x": {-9: "Refused"}})
    )
    frame, _, warnings = read(content)
    assert frame["x"].tolist() == CODED["x"].tolist() and "-9 (Refused)" in warnings


def test_the_files_of_r_itself():
    if not shutil.which("Rscript"):
        missing("R is not installed")
    script = """
        rows <- data.frame(cyl = factor(c(4, 4, 6, 6, NA)), day = as.Date("2020-01-01") + 0:4)
        rows$n <- c(1:4, NA); rows$y <- 1:5 / 2
        rows$kind <- structure(c(1, 2, 1, 2, 1), labels = c(old = 1, new = 2), class = c("haven_labelled", "double"))
        class(rows) <- c("tbl_df", "tbl", "data.frame")
        other <- data.frame(z = 1:3)
        saveRDS(rows, "one.rds"); save(other, rows, file = "two.RData", compress = "bzip2")
    """
    subprocess.run(["Rscript", "-e", script.replace("\n", ";").strip("; ")], check=True)
    expected = pd.DataFrame(
        {"cyl": list("4466"), "n": [1.0, 2, 3, 4], "kind": ["old", "new"] * 2, "y": [0.5, 1, 1.5, 2]}
    )
    for name in ("one.rds", "two.RData"):
        frame, notes, _ = read(Path(name).read_bytes())
        assert same(frame, expected) and '"day", which holds dates' in notes


@pytest.mark.parametrize("engine", ["openpyxl", "odf"])
def test_merged_cells_hold_their_value_in_every_row(engine):
    assert same(read(workbook(FRAME.set_index(["town", "x"]), engine, index=True)).frame, FRAME)


def test_formulas_without_results_are_named():
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for row in [
        ["x", "twice", "y"],
        *([x, f"=A{number}*2", x + 1] for number, x in enumerate((1.5, 2, 4), 2)),
    ]:
        book.active.append(row)
    book.save(buffer)
    assert '"twice", which holds formulas whose results the file lacks' in read(buffer.getvalue()).notes


def test_a_named_index_is_a_column_and_a_list_is_none():
    frame, notes, _ = read(FRAME.assign(tags=[[1], [2], [], [3]]).set_index("town").to_parquet())
    assert same(frame, FRAME) and '"tags", which holds lists' in notes


def test_standard_input():
    def run(*arguments):
        return CliRunner().invoke(main, [*arguments, "--response", "y"], input=gzip.compress(csv(FRAME)))

    assert json.loads(run("fit", "-", "--format", "json", "--se", "none").stdout)["rows"] == 4
    assert run("init", "-").exit_code == 0 and 'file: "data.data"' in Path("data.yaml").read_text(
        encoding="utf-8"
    )
    assert same(read(Path("data.data").read_bytes()).frame, FRAME)


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (b"%PDF-1.7\n\0", "a PDF document"),
        (b"SQLite format 3\0", "an SQLite database"),
        (b"\x28\xb5\x2f\xfd\0", "a Zstandard"),
        (b"<!DOCTYPE html>\n<html>", "an HTML page"),
        (zipped(**{"word/document.xml": ""}), "a Word document"),
        (
            zipped(**{"a.csv": "y\n1", "b.csv": "y\n2"}),
            'a zip archive of 2 files: "a.csv", "b.csv". Choose with --sheet',
        ),
        (b'{"y": 1}', "JSON, but holds no table"),
        (b'// exported\r\n\r\n// by hand\r\n[\r\n {"y": 1}]', "JSON under a comment"),
        (b'```json\n{"y": 1}\n{"y": 2}\n```', "JSON under a comment or a Markdown fence"),
        ('# exported\n[["x", "y"], [1, 2]]'.encode("utf-16"), "JSON under a comment"),
        (b"// large\n" + b'{"x": 1, "y": 2}\n' * 100_000, "JSON under a comment"),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else None,
)
def test_what_is_not_read_is_named(content, name):
    with pytest.raises(InputError, match=f"It is {name}"):
        read(content)


@pytest.mark.parametrize("delimiter", [b"\t", b";", b",", b"|"])
@pytest.mark.parametrize("name", [b"#tags", b"# tags", b"// tags"])
def test_a_table_with_json_in_its_cells_is_a_table(name, delimiter):
    content = name + b'\tx\ty\n{"a": 1}\t1\t2\n{"a": 2}\t3\t5\n'
    assert read(content.replace(b"\t", delimiter)).frame["y"].tolist() == [2, 5]


@pytest.mark.parametrize(
    "pack", [gzip.compress, bz2.compress, lambda content: lzma.compress(content, preset=0)]
)
def test_an_archive_past_the_limit_is_refused_early_and_in_little_memory(monkeypatch, pack):
    monkeypatch.setattr(compressed, "_HELD", 2**20)
    monkeypatch.setattr(compressed, "_BLOCK", 2**20)
    bomb = pack(b"0" * 2**22) * 1100 + b"\x1f\x8b damage that is never reached"
    tracemalloc.start()
    with pytest.raises(InputError, match="the limit for a data file"):
        read(bomb)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**25
    assert len(read(pack(b"x,y\n" + b"1.5,2.5\n2.5,1.5\n" * 2**18)).frame) == 2**19


def test_a_zip_past_the_limit_is_refused_by_its_directory(monkeypatch):
    monkeypatch.setattr(compressed, "MAX_FILE_BYTES", 1000)
    with pytest.raises(InputError, match="over 1,000 bytes"):
        read(zipped(data="0" * 2000))


@pytest.mark.parametrize("form", ["xlsx", "json records"])
def test_numbers_typed_as_text_are_not_guessed_wrong(form):
    content = WRITERS[form](
        pd.DataFrame({"x": ["76.630", "1.250"], "z": [1.125, 2.5], "y": ["41,55", "7,5"]})
    )
    with pytest.raises(InputError, match="--decimal"):
        read(content)
    assert read(content, decimal=",").frame.iloc[0].tolist() == [76630, 1.125, 41.55]
