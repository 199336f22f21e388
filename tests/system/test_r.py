"""The R process: values arrive as they were sent, and nothing that a script does upsets the next request."""

import gc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qrbench.errors import Crash, FitWarning, InputError, NotInstalled
from qrbench.system.r.code import _signature_as_written, _tried
from qrbench.system.r.frames import as_data_frame
from qrbench.system.r.process import RError, Script, shared
from tests.conftest import need_r


@pytest.fixture(autouse=True, scope="module")
def r_is_there():
    need_r()


def call(body, *arguments, **keys):
    script = Script("test.R", f"f <- function(x) {body}", Path.cwd())
    return shared().call("f", arguments, script=script, **keys).value


@pytest.mark.parametrize(
    ("value", "in_r"),
    [
        (3, "3"),
        (2**40, "2^40"),
        (True, "TRUE"),
        (None, "NULL"),
        ("'); stop('run", "\"'); stop('run\""),
        ("呵é\n", '"\\u5475\\u00e9\\n"'),
        ("ab" * 20_000, 'strrep("ab", 20000)'),
        ([], "list()"),
        ([1, 2.5], "c(1, 2.5)"),
        ([None, False, True], "c(NA, FALSE, TRUE)"),
        (["a", None, "", "NA"], 'c("a", NA, "", "NA")'),
        ([1, "a", True], 'list(1, "a", TRUE)'),
        ({"a": None, "class": [[1], [2, 3]]}, "list(a = NULL, class = list(1, c(2, 3)))"),
        (np.array([[1, 2, 3], [4, 5, 6]], np.uint8), "rbind(c(1, 2, 3), c(4, 5, 6))"),
        (np.array([[True, False]] * 3), "cbind(rep(TRUE, 3), FALSE)"),
        (np.ones((2, 1)), "matrix(1, 2, 1)"),
        (np.ones((2, 0)), "matrix(1, 2, 0)"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_value_arrives_as_r_would_write_it(value, in_r):
    assert call(f"identical(x, {in_r})", value) is True


def test_a_frame_keeps_its_names_kinds_and_gaps():
    frame = pd.DataFrame(
        {
            "größe m²": [1.5, np.nan],
            "g": pd.Categorical(["b", None], ["b", "a"]),
            "flag": pd.array([None, True]),
            "n": pd.array([7, None]),
            "day": pd.to_datetime(["2020-01-02", None]),
        }
    )
    checks = [
        'names(x)[1] == "größe m²" && nrow(x) == 2 && is.na(x[2, 1])',
        'identical(x$g, factor(c("b", NA), c("b", "a")))',
        "identical(x$flag, c(NA, TRUE))",
        "x$n[1] == 7 && is.na(x$n[2])",
        'format(x$day[1]) == "2020-01-02" && is.na(x$day[2])',
    ]
    assert call(f"c({', '.join(checks)})", as_data_frame(frame)).all()


TEXTS = st.text(st.characters(codec="utf-8", exclude_characters="\0"))
SCALARS = st.none() | st.booleans() | st.floats(allow_nan=False) | TEXTS


@given(st.recursive(SCALARS, lambda inner: st.dictionaries(TEXTS, inner, min_size=1)))
def test_a_value_comes_back_as_it_went(value):
    assert call("x", value) == value


def test_what_r_cannot_hold_is_refused():
    for value in ("a\0b", object()):
        with pytest.raises(InputError, match="cannot be sent to R"):
            call("x", value)


@pytest.mark.parametrize(
    "mischief",
    [
        'cat("no end of line")',
        "for (i in 1:5000) { print(i); message(strrep('x', 200)) }",
        "sink(tempfile())",
        "closeAllConnections()",
        "setwd(tempdir())",
        "rm(list = ls(globalenv(), all.names = TRUE), envir = globalenv())",
        'assign("writeBin", stop, globalenv())',
        'RNGkind("Wichmann-Hill")',
        "plot(1)",
        'system2(file.path(R.home("bin"), "Rscript"), c("-e", "1"), stdout = TRUE)',
    ],
)
def test_a_script_cannot_upset_the_next_request(mischief, capsys):
    process = shared()
    before = call("runif(1)", seed=3)
    assert call(f"{{ {mischief}; 7 }}") == 7
    assert call("runif(1)", seed=3) == before
    assert shared() is process
    assert capsys.readouterr().out == ""
    assert list(Path().iterdir()) == []


def test_an_error_has_rs_message_and_calls_and_leaves_r_running():
    process = shared()
    with pytest.raises(RError, match="singular") as caught:
        call("solve(matrix(0, 2, 2))")
    assert "solve.default" in caught.value.__notes__[0]
    with pytest.raises(RError, match=r"stack|recursion"):
        call("f()")
    with pytest.raises(NotInstalled, match=r'install.packages\("nosuchpackage"\)'):
        call("nosuchpackage::fit()")
    with pytest.warns(FitWarning, match="R: NaNs produced"):
        call("log(-1)")
    assert shared() is process


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("quit(status = 4)", "exit status 4"),
        ("tools::pskill(Sys.getpid(), 9)", "Killed"),
        ('{ system("sleep 600 &"); quit() }', "exit status 0"),
    ],
)
def test_after_a_crash_the_next_request_has_a_new_r(body, cause):
    with pytest.raises(Crash, match=cause):
        call(body)
    assert call("1") == 1


def test_a_profile_in_the_working_folder_is_not_run():
    Path(".Rprofile").write_text(f'file.create("{Path("ran").resolve().as_posix()}")\n')
    _tried(Script("test.R", "1", Path.cwd()))
    assert not Path("ran").exists()


def test_r_times_the_function():
    script = Script("test.R", "f <- function() Sys.sleep(0.05)", Path.cwd())
    assert shared().call("f", script=script).seconds > 0.04


def test_r_lets_go_of_an_object_when_python_does():
    kept = call('{ e <- new.env(); reg.finalizer(e, function(e) file.create("gone")); e }')
    call("{ gc(); 1 }")
    assert not Path("gone").exists()
    del kept
    gc.collect()
    call("{ gc(); 1 }")
    assert Path("gone").exists()


@pytest.mark.parametrize(
    "parameters",
    [
        "X, y, tau",
        "x, y, taus, data = NULL, ...",
        'X, y, tau, # a comment, with a comma\n lambda.min = c(1, f(2, 3)), kind = "a, (b", ..., seed',
    ],
)
def test_without_r_a_signature_is_read_as_r_reads_it(parameters):
    text = f"other <- function(a) 1\nfit <- function({parameters}) {{ list(X, y) }}"
    assert _signature_as_written(text, "fit") == _tried(Script("test.R", text, Path.cwd()))[0]["fit"]
