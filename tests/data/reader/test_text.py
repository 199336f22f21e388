"""Files as people save them give the same rows as a clean one."""

import codecs
import gzip
import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from qrbench import InputError
from qrbench.data import limits
from qrbench.data.reader import compressed
from qrbench.data.reader.options import ReadOptions
from qrbench.data.reader.selection import select
from qrbench.data.reader.table import read_table
from qrbench.errors import speaking
from qrbench.experiment.config.plan import Task, load_plan

FRAME = pd.DataFrame(
    {
        "Größe": [1250.5, -3.25, 980.0, 12000.75, 4.5, 77.125],
        "count": [1200, 3, 45, 2500000, 7, 8],
        "city": ["Köln", "Bern", "Köln", "Zürich", "Bern", "Zürich"],
        "price": [10.5, 20.25, 30.0, 41.5, 52.0, 63.75],
    }
)
CLEAN = FRAME.to_csv(index=False, lineterminator="\n")
HEADER, *ROWS = CLEAN.splitlines()


def text(sep=",", **options):
    return FRAME.to_csv(sep=sep, **{"index": False, "lineterminator": "\n"} | options)


def grouped(sep, thousands, decimal):
    def spell(value):
        return (
            value
            if isinstance(value, str)
            else f"{value:,}".translate({ord(","): thousands, ord("."): decimal})
        )

    return FRAME.map(spell).to_csv(sep=sep, index=False)


def lines(*rows):
    return "\n".join(rows) + "\n"


def workbook(**sheets):
    buffer = io.BytesIO()
    with pd.ExcelWriter(buffer) as writer:
        for name, (frame, place) in sheets.items():
            frame.to_excel(writer, sheet_name=name, index=False, startrow=place, startcol=place)
    return buffer.getvalue()


FORMS = {
    "clean": CLEAN,
    "tsv": text("\t"),
    "bars": text("|"),
    "aligned whitespace": FRAME.to_string(index=False),
    "gzip": gzip.compress(text("\t").encode()),
    "xlsx": workbook(data=(FRAME, 0)),
    "xlsx, off the corner of a later sheet": workbook(
        about=(pd.DataFrame({"note": ["hi"]}), 0), data=(FRAME, 2)
    ),
    "parquet": FRAME.set_axis(list("abcdef")).to_parquet(),
    "utf-8 mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "utf-16": text("\t").encode("utf-16"),
    "utf-16 big-endian, no mark": CLEAN.encode("utf-16-be"),
    "windows-1252": CLEAN.encode("cp1252"),
    "decomposed accents": CLEAN.replace("ö", "o\u0308"),
    "crlf": text(lineterminator="\r\n"),
    "cr": text(lineterminator="\r"),
    "semicolons": text(";"),
    "decimal commas": text(";", decimal=","),
    "quoted decimal commas": text(decimal=","),
    "thousands commas": grouped(",", ",", "."),
    "thousands points": grouped(";", ".", ","),
    "thousands spaces": grouped(";", "\u00a0", ","),
    "thousands apostrophes": grouped(";", "'", "."),
    "currency": FRAME.assign(price=FRAME["price"].map("${}".format)).to_csv(index=False),
    "sep line": "sep=;\n" + text(";"),
    "title": "Prices, by city, for 2024\n\n" + CLEAN,
    "padded title that names the response": "price;;;\n;;;\n" + text(";"),
    "empty rows": lines("", HEADER, ",,,", *ROWS[:3], "", "  ", *ROWS[3:], ",,,", ""),
    "empty columns": lines(*(f",{row.replace(',', ',,', 1)}," for row in (HEADER, *ROWS))),
    "trailing delimiter": lines(HEADER, *(f"{row}," for row in ROWS)),
    "spaces": CLEAN.replace(",", " , "),
    "letter case": CLEAN.replace("price", " PRICE "),
    "all quoted": text(quoting=1),
    "write.csv": text(index=True, quoting=2),
    "write.table": text(" ", index=True, index_label=False, quoting=2),
    "pandas index": text(index=True),
    "pandas index, saved twice": text(index=True, index_label="Unnamed: 0"),
    "footer": lines(HEADER, *ROWS, "", "Source: a survey"),
    "totals": lines(f"name,{HEADER}", *(f"n{at},{row}" for at, row in enumerate(ROWS)), "Total,1,2,,218"),
    "identifiers and dates": FRAME.assign(
        customer_id=[5, 9, 2, 8, 1, 7],
        who=list("uvwxyz"),
        day="2024-01-31",
        when="31.01.2024 10:00",
        date=45322,
    ).to_csv(index=False),
    "missing values": lines(
        HEADER,
        *ROWS,
        *(f"{gap},1,Bern,2" for gap in ("", "NA", "N/A", "NaN", "#N/A", ".", " na ")),
        "1,1,NA,2",
    ),
}


def read(content, predictors=None, **options):
    Path("data.txt").write_bytes(content.encode() if isinstance(content, str) else content)
    with speaking("command"):
        table = read_table(Path("data.txt"), ReadOptions(**options), "price")
        rows = select(table, "price", predictors).rows(table)
    return rows.design.names, rows.X, rows.y, " ".join(table.notices)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_design(form):
    names, X, y, _ = read(FORMS[form])
    assert names == ["Größe", "count", "city=Köln", "city=Zürich"]
    assert (
        X.tolist() == np.c_[FRAME["Größe"], FRAME["count"], [1, 0, 1, 0, 0, 0], [0, 0, 0, 1, 0, 1]].tolist()
    )
    assert y.tolist() == FRAME["price"].tolist()


@pytest.mark.filterwarnings("ignore::qrbench.errors.Notice")
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_a_config_the_same_draw(form, tmp_path):
    (tmp_path / "study").mkdir()
    Path("study/own.yaml").write_text("data: {file: data.txt, response: price, train: 4}\nmethods: {a: auto}")
    draws = []
    for content in (CLEAN, FORMS[form]):
        Path("study/data.txt").write_bytes(content.encode() if isinstance(content, str) else content)
        draws.append(load_plan("study/own.yaml").draw(Task("", 0)))
    assert all(
        np.array_equal(*pair) for pair in zip(*(draw.train + draw.test for draw in draws), strict=True)
    )


@pytest.mark.parametrize(
    ("form", "notice"),
    [
        ("windows-1252", "--encoding"),
        ("decimal commas", "The decimal mark is a comma."),
        ("thousands commas", "2,500,000 is read as 2500000"),
        ("title", "Took row 3 as the header"),
        ("write.table", 'Left out "Unnamed: 0", which has no name'),
        ("identifiers and dates", 'Left out "customer_id", which is an identifier.'),
        ("identifiers and dates", 'Left out "day", "when", each of which holds dates.'),
        ("missing values", 'Dropped 8 of 14 rows for missing values: 7 in "Größe", 1 in "city".'),
    ],
)
def test_what_was_detected_is_reported(form, notice):
    assert notice in read(FORMS[form])[3]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            CLEAN.replace("980.0", "about 980"),
            'Row 4, column "Größe": "about 980" is not a number.*--categorical',
        ),
        ("Title\n\n" + CLEAN.replace("52.0", "free"), 'Row 8, column "price": "free" is not a number'),
        (CLEAN.replace("980.0", "inf"), 'Row 4, column "Größe" is infinite'),
        (text(";", decimal=",").replace("4,5", "4.5"), 'Row 6, column "Größe": "4.5" is not a number'),
        (
            "x;price\n1,250;7\n3,500;8\n",
            "1,250 could have a decimal mark or a thousands separator.*--decimal",
        ),
        ("x;price\n1.250;7\n3.500;8\n", "1.250 could have a decimal mark"),
        ("x,price\n5%,1\n0.1,2\n7%,3\n", 'Column "x" mixes units'),
        (lines(HEADER, *ROWS, "1,2,Bern,4,5"), "Row 8 has 5 fields, but the header has 4"),
        ("x,price\n1,5,2,5\n3,5,4,5\n", "header has 2 names, but its rows have 4 fields"),
        (CLEAN.replace("count", "price"), 'Columns 2 and 4 are both named "price"'),
        (CLEAN.replace("price", "prize"), 'no column "price". Did you mean "prize"'),
        (lines(*ROWS), "--header-row"),
        (lines(HEADER), "no rows of data"),
        ("\n\n", "It is empty"),
        ("x,price\n1,\n,2\n", "Every row has a missing value"),
        (gzip.compress(CLEAN.encode())[:-12], "gzip data is damaged"),
        (workbook(a=(FRAME, 0), b=(FRAME, 0)), 'The sheets a, b all have "price". Choose with --sheet a'),
        (workbook(a=(FRAME, 0))[:300], "not a readable .xlsx"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
    ],
    ids=lambda value: value[:25] if isinstance(value, str) else "bytes",
)
def test_a_doubtful_file_names_the_cause(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("content", "options", "names", "first_row"),
    [
        ("x;price\n1,250;7\n3,500;8\n", {"decimal": ","}, ["x"], [1.25]),
        ("x;price\n1,250;7\n3,500;8\n", {"decimal": "."}, ["x"], [1250]),
        ("площадь,price\n1,7\n3,8\n".encode("cp1251"), {"encoding": "windows-1251"}, ["площадь"], [1]),
        ("x:price\n1:7\n3:8\n", {"delimiter": ":"}, ["x"], [1]),
        ("x,price\n3+,7\n1,8\n2,9\n", {"categorical": ["x"]}, ["x=2", "x=3+"], [0, 1]),
        ("a,price\nx,price\n1,7\n3,8\n", {"header_row": 2}, ["x"], [1]),
        (workbook(a=(FRAME, 0), b=(FRAME[["count", "price"]], 0)), {"sheet": "B"}, ["count"], [1200]),
        ("id,price\n4,7\n3,8\n", {"predictors": ["ID"]}, ["id"], [4]),
        ("x,ok,price\n1,TRUE,7\n2,FALSE,8\n3,TRUE,9\n", {}, ["x", "ok=TRUE"], [1, 1]),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else None,
)
def test_an_option_settles_it(content, options, names, first_row):
    found, X, _, _ = read(content, **options)
    assert (found, X[0].tolist()) == (names, first_row)


@pytest.mark.parametrize(("sep", "decimal"), [(",", "."), (";", ",")])
def test_trouble_far_down_a_long_file(sep, decimal):
    rows = [f"1{decimal}125{sep}2{decimal}5"] * 300_000
    _, X, _, _ = read(lines(f"x{sep}price", *rows, f"1 000{decimal}5{sep}3"))
    assert (X[0, 0], X[-1, 0]) == (1.125, 1000.5)
    with pytest.raises(InputError, match='Row 300002, column "x": "oops"'):
        read(lines(f"x{sep}price", *rows, f"oops{sep}3"))


def test_a_quotation_mark_that_is_never_closed_is_a_letter():
    *_, y, notices = read(lines(HEADER, *ROWS, '1,2,"Bern,4'))
    assert y[-1] == 4 and "quotation mark in row 8 is not closed" in notices


def test_a_long_file_that_turns_out_not_to_be_utf_8():
    names, X, _, notices = read(
        lines("x,town,price", *["1.5,Bern,2"] * 200_000, "2.5,Köln,3").encode("cp1252")
    )
    assert (names, X[-1].tolist()) == (["x", "town=Köln"], [2.5, 1]) and "windows-1252" in notices


def test_limits_on_data(monkeypatch):
    monkeypatch.setattr(limits, "MAX_CELLS", 20)
    with pytest.raises(InputError, match="6 rows and 4 columns, over the limit"):
        read(CLEAN)
    monkeypatch.setattr(compressed, "MAX_FILE_BYTES", 1000)
    with pytest.raises(InputError, match="over 1,000 bytes"):
        read(gzip.compress(CLEAN.encode() * 20))


@pytest.mark.filterwarnings("ignore::qrbench.errors.Notice")
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_configs_as_windows_saves_them(config, encoding, newline):
    path = Path(config({"small study": "größere Studie"}))
    expected = load_plan(path).resolved()
    path.write_bytes(path.read_text(encoding="utf-8").replace("\n", newline).encode(encoding))
    assert load_plan(path).resolved() == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("# " + "x" * 1_000_000, "over 1,000,000 bytes"),
        ("a: " + "[" * 50_000, "nested more than 20 deep"),
        ("a: &a [*a]", "Does one refer to itself"),
        (
            lines(
                "k0: &k0 1",
                *(f"k{i + 1}: &k{i + 1} {json.dumps([f'*k{i}'] * 9)}".replace('"', "") for i in range(12)),
            ),
            "aliases expand",
        ),
    ],
    ids=["size", "depth", "cycle", "aliases"],
)
def test_limits_on_configs(config, content, message):
    with pytest.raises(InputError, match=message):
        load_plan(config(text=content))
