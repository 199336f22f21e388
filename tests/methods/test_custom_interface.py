"""What a user's method may take and return, in Python and in R. The exact fit and NumPy are the oracles."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import qrbench
from qrbench.experiment.config.plan import Task, load_plan
from qrbench.experiment.running.replication import replicate
from qrbench.system.r.code import RCode
from tests.conftest import need_r

pytestmark = pytest.mark.filterwarnings("ignore::qrbench.FitWarning")

STUDY = """\
taus: [0.6, 0.3]
data:
  model: equations
  panel: {units: 15, periods: 3}
  test: 45
  variables:
    x: normal(5, [1, 20], columns=2)
    g: factor(["a", "b"])
  predictors: [x]
  response: 1 + x1 + noise
methods:
  mine: {method: ENTRY}
  exact: {method: auto, se: auto}
tables:
  - metrics: [coef_1, ci_length_0, ci_length_2]
"""


@pytest.fixture
def study(config):
    """Write a method, and return the first replication's records by method and τ, and its draw."""

    def run(file, code, keys="", extra=""):
        if file.endswith(".R"):
            need_r()
        Path(file).write_text(code, encoding="utf-8")
        return replicated(load_plan(config({"ENTRY": f"{file}:fit{keys}"}, extra, text=STUDY)))

    return run


def replicated(plan):
    task = Task("", 0)
    units = replicate(plan, task, plan.units(""), lambda _: None)
    records = pd.DataFrame([record for unit in units for record in unit])
    return records.set_index(["method", "tau"]).sort_index(), plan.draw(task)


def in_r(body, parameters="X, y, tau"):
    return f"library(quantreg)\nfit <- function({parameters}) {{\n{body}\n}}\n"


def assert_is_exact(records, metrics=("check_loss", "coef_1")):
    assert set(records["status"]) == {"ok"}, records["message"].iloc[-1]
    for metric in metrics:
        assert records.loc["mine", metric].tolist() == pytest.approx(records.loc["exact", metric].tolist())


@pytest.mark.parametrize(
    ("parameters", "body"),
    [
        ("X, y, tau", "coef(rq(y ~ X, tau))"),
        ("X, y, tau", "cbind(coef(rq(y ~ X, tau)))"),
        ("X, y, tau, ...", "rq(y ~ X, tau)"),
        ("x, response, q", "rq(response ~ x, q, ci = TRUE)"),
        ("X, y, tau", "rq(y ~ ., tau, data.frame(X, y))"),
        ("X, y, tau", "rq.fit(cbind(1, X), y, tau)"),
        ("X, y, tau", "b <- coef(rq(y ~ X, tau)); list(intercept = b[1], coef = b[-1])"),
        ("X, y, tau, data", "rq(y ~ x1 + x2, tau, data)"),
        ("X, y, tau, data", "rq(y ~ x2 + x1, tau, data)"),
        ("X, y, tau, data", "rev(coef(rq(y ~ x1 + x2, tau, data)))"),
        ("X, y, taus", "rq(y ~ X, taus)"),
        ("X, y, taus", "coef(rq(y ~ X, taus))"),
        ("X, y, taus", "t(coef(rq(y ~ X, taus)))"),
        ("X, y, taus", "lapply(taus, function(tau) rq(y ~ X, tau))"),
    ],
)
def test_a_linear_fit_in_r_has_its_slopes(study, parameters, body):
    assert_is_exact(study("mine.R", in_r(body, parameters))[0])


@pytest.mark.parametrize(
    "code",
    [
        in_r('b <- coef(rq(y ~ X, tau)); function(X) b[1] + X[, c("x1", "x2")] %*% b[-1]'),
        in_r("b <- coef(rq(y ~ X, taus)); function(X) cbind(1, X) %*% b", "X, y, taus"),
        in_r("rq(y ~ I(x2 / 2) + x1, tau, data.frame(X, y))"),
        in_r('structure(list(b = coef(rq(y ~ X, tau)), coefficients = 1:3), class = "mine")')
        + "predict.mine <- function(object, newx) cbind(1, newx) %*% object$b",
    ],
)
def test_coefficients_that_are_not_the_slopes_on_x_are_not_scored_as_such(study, code):
    records, _ = study("mine.R", code)
    assert_is_exact(records, ["check_loss"])
    assert records.loc["mine", "coef_1"].isna().all()


@pytest.mark.parametrize(
    ("body", "keys", "cause"),
    [
        ("1:2", "", "returned 2 coefficients. It must return 3"),
        ("NULL", "", "returned NULL"),
        ("list(beta = 1:3, lambda = 1)", "", "no element called coefficients"),
        ("rep(NA, 3)", "", "all NA"),
        ('stop("größer als 100%")', "", "RError: größer als 100%"),
        ("function(X) 1", "", "shape"),
        ("first <- X[, 1]; rq(y ~ first, tau)", "", "cannot predict from X"),
        ("rq(y ~ x1 + x2, tau, data)", ", standardise: true", "cannot predict from X"),
    ],
)
def test_a_mistake_in_r_fails_that_fit_with_its_cause(study, body, keys, cause):
    records, _ = study("mine.R", in_r(body, "X, y, tau, data"), keys)
    assert records["status"].tolist() == ["ok", "ok", "failed", "failed"]
    assert cause in records["message"].iloc[-1]


@pytest.mark.parametrize(
    ("code", "entry", "cause"),
    [
        ("fit <- function(X, y, tau) {", "mine.R:fit", "(?s)mine.R cannot be run.*unexpected end of input"),
        ('source("absent.R")', "mine.R:fit", "absent.R"),
        ("fit <- function(X, y, tau) 1", "mine.R:fti", 'Did you mean "fit"'),
        ("fit <- function(X, y, tau) 1", "mine.R", "must name a function too"),
        ("fit <- function(X, y, tau) 1", "other.R:fit", "There is no file"),
        ("fit <- function(y, X, tau) 1", "mine.R:fit", "must take .X, y, tau. first"),
        ("fit <- function(X, y) 1", "mine.R:fit", "must take .X, y, tau. first"),
        ("fit <- function(X, y, tau, lambda) 1", "mine.R:fit, lamda: 1", 'Did you mean "lambda"'),
        ("fit <- function(X, y, tau, ...) 1", "mine.R:fit, tau: 0.5", "is set by the run"),
        ("fit <- function(X, y, tau) 1", "mine.R:fit, files: [absent.csv]", "There is no file"),
    ],
)
def test_a_mistake_in_a_script_is_refused_before_any_work(config, code, entry, cause):
    need_r()
    Path("mine.R").write_text(code)
    with pytest.raises(qrbench.InputError, match=cause) as caught:
        load_plan(config({"ENTRY": entry}, text=STUDY))
    assert "line 12" in str(caught.value)


def test_a_square_matrix_is_turned_if_its_names_show_a_row_for_each_tau(config):
    need_r()
    Path("mine.R").write_text(in_r("t(coef(rq(y ~ X, taus)))", "X, y, taus"))
    assert_is_exact(
        replicated(load_plan(config({"ENTRY": "mine.R:fit", "0.3]": "0.3, 0.8]"}, text=STUDY)))[0]
    )


def test_a_file_that_is_sourced_by_a_made_up_name_counts_as_code(config):
    need_r()
    Path("mine.R").write_text('for (name in "helper") source(paste0(name, ".R"))')
    checksums = []
    for slope in (1, 2):
        Path("helper.R").write_text(in_r(f"c(0, {slope}, 0)"))
        checksums.append(load_plan(config({"ENTRY": "mine.R:fit"}, text=STUDY)).checksums())
    assert checksums[0] != checksums[1]


def test_options_reach_r_as_data_and_can_be_tuned(study):
    body = """
        stopifnot(identical(list(...), list(t = "file.create('made')", `a); b(` = list(c = c(1, 2)))))
        coef(rq(y ~ X, tau)) + c(shift.by, 0, 0)
    """
    keys = """, t: "file.create('made')", "a); b(": {c: [1, 2]}, tune: {shift.by: [9, 0, -9]}"""
    records, _ = study("mine.R", in_r(body, "X, y, tau, shift.by, ..."), keys)
    assert_is_exact(records)
    assert not Path("made").exists()


def test_the_keys_of_an_entry_are_not_swallowed_by_rs_dots(study):
    records, _ = study("mine.R", in_r("c(0, 7)", "X, y, tau, ..."), ", predictors: [x1]")
    assert records.loc["mine", "coef_1"].tolist() == [7, 7]


@pytest.mark.parametrize(("keys", "calls"), [("", 1), (", tune: {k: [1, 2], folds: 3}", 2 * 3 + 1)])
def test_the_time_is_what_r_measured(study, monkeypatch, keys, calls):
    call = RCode.call
    monkeypatch.setattr(RCode, "call", lambda *arguments: call(*arguments)._replace(seconds=100.0))
    records, _ = study("mine.R", in_r("function(X) X[, 1]", "X, y, tau, k"), keys)
    assert set(records.loc["mine", "seconds"]) == {100 * calls}


def test_r_draws_the_same_numbers_whatever_ran_before(study):
    code = in_r(
        "stopifnot(is.integer(as.integer(seed)), !is.na(as.integer(seed))); rnorm(3)", "X, y, tau, seed"
    )
    first, again = (study("mine.R", code)[0].loc["mine", "coef_1"] for _ in range(2))
    assert first.notna().all() and first.equals(again)


def test_two_scripts_keep_their_own_names_and_sourced_files(config):
    need_r()
    for number in (1, 2):
        Path(f"in {number}").mkdir()
        Path(f"in {number}/helper.R").write_text(f"slope <- {number}")
        script = '\ufeffsource("helper.R") # é\r\nfit <- function(X, y, tau) c(0, slope, 0)\r\n'
        Path(f"in {number}/mine.R").write_bytes(script.encode())
    plan = load_plan(config({"ENTRY": "in 1/mine.R:fit", "auto, se: auto": "in 2/mine.R:fit"}, text=STUDY))
    for _ in range(2):
        assert replicated(plan)[0]["coef_1"].tolist() == [2, 2, 1, 1]


@pytest.mark.parametrize("lacking", ["R", "a package"])
def test_without_r_or_a_package_the_method_is_skipped_with_the_remedy(study, config, monkeypatch, lacking):
    need_r()
    Path("mine.R").write_text("library(nosuchpackage)\nfit <- function(X, y, taus, k = 1) 1")
    if lacking == "R":
        monkeypatch.setenv("PATH", "")
    records, _ = replicated(load_plan(config({"ENTRY": "mine.R:fit, k: 2"}, text=STUDY)))
    assert records["status"].tolist() == ["ok", "ok", "skipped", "skipped"]
    assert "apt-get install" in records["message"].iloc[-1]


READS_A_FILE = {
    "mine.R": 'fit <- function(X, y, tau) c(0, scan("../shared/slope.txt", quiet = TRUE), 0)',
    "mine.py": """from pathlib import Path
def fit(X, y, tau):
    beside = Path(__file__).parent / "../shared/slope.txt"
    assert beside.read_text() == Path("shared/slope.txt").read_text()
    return [0, float(beside.read_text()), 0]""",
}


@pytest.mark.parametrize("file", READS_A_FILE)
def test_listed_files_count_as_code_and_reach_a_machine_that_lacks_them(config, file):
    if file.endswith(".R"):
        need_r()
    for folder in ("code", "shared"):
        Path(folder).mkdir()
    Path("code", file).write_text(READS_A_FILE[file])
    plans = []
    for slope in "34":
        Path("shared/slope.txt").write_text(slope)
        plans.append(load_plan(config({"ENTRY": f"code/{file}:fit, files: [shared/slope.txt]"}, text=STUDY)))
    assert plans[0].checksums() != plans[1].checksums()
    shutil.rmtree("code")
    shutil.rmtree("shared")
    qrbench.system.bundles._copies.clear()  # as in a new worker
    assert [replicated(plan)[0]["coef_1"].iloc[-1] for plan in plans] == [3, 4]


@pytest.mark.parametrize("returned", ["fits", "iter(fits)", "dict(zip(taus, fits))", "np.array(rows)"])
def test_a_python_function_of_all_taus_is_called_once(study, returned):
    code = f"""import numpy as np, qrbench
def fit(X, y, taus):
    assert taus == [0.3, 0.6]
    fits = qrbench.process(X, y, taus)
    rows = [[each.intercept, *each.coef] for each in fits]
    return {returned}"""
    assert_is_exact(study("mine.py", code)[0])


def test_too_few_fits_are_a_failure(study):
    records, _ = study("mine.py", "def fit(X, y, taus):\n    return [[0, 1, 2]]")
    assert "a list of 2 fits, but it returned 1" in records["message"].iloc[-1]


GETS_DATA = {
    "mine.py": """def fit(X, y, tau, data, k):
    assert set(data) == {"unit", "period", "x1", "x2", "g", "y"}
    assert (data["y"] == y).all() and (data["x2"] == X[:, -1]).all()
    data["y"] = 0
    return [k] * (1 + X.shape[1])""",
    "mine.R": """fit <- function(X, y, tau, data, k) {
    stopifnot(is.factor(data$g), is.factor(data$unit), data$y == y, data$x2 == X[, ncol(X)])
    rep(k, 1 + ncol(X)) }""",
}


@pytest.mark.parametrize("file", GETS_DATA)
@pytest.mark.parametrize("keys", [", k: 0", ", tune: {k: [0, 1]}", ", k: 0, formula: y ~ log(x1) + x2"])
def test_data_has_every_variable_of_the_very_rows_in_each_fold(study, file, keys):
    records, _ = study(file, GETS_DATA[file], keys)
    assert set(records["status"]) == {"ok"}
    assert "skipped" not in records["message"].iloc[-1]


def test_data_from_a_file_has_the_columns_that_are_no_predictors(config):
    pd.DataFrame({"x": range(40), "y": np.arange(40) % 7, "firm": list("ab") * 20}).to_csv(
        "rows.csv", index=False
    )
    Path("mine.py").write_text("def fit(X, y, tau, data):\n    return [data['firm'].nunique(), 0]")
    text = "data: {file: rows.csv, response: y, predictors: [x]}\nmethods: {mine: mine.py:fit}\n"
    records, _ = replicated(load_plan(config(text=text, extra="tables: [{metrics: [coef_0]}]")))
    assert set(records["coef_0"]) == {2}


@pytest.mark.parametrize(("default", "keys"), [("=3", ""), ("", ", data: 3")])
def test_a_parameter_data_that_has_a_value_keeps_it(study, default, keys):
    records, _ = study("mine.py", f"def fit(X, y, tau, data{default}):\n    return [0, data, 0]", keys)
    assert records["coef_1"].iloc[-1] == 3


def with_intervals(function):
    return f'import numpy as np\nfit = lambda X, y, tau: {{"coef": [0, 1, 0], "conf_int": {function}}}'


@pytest.mark.parametrize(
    ("file", "code", "of_intercept"),
    [
        ("mine.py", with_intervals("lambda level: [[0, 4], [2, 3], [-level, level]]"), 4),
        ("mine.py", with_intervals("lambda level: [[2, 3], [-level, level]]"), np.nan),
        ("mine.py", with_intervals("lambda level: (np.array([2, -level]), np.array([3, level]))"), np.nan),
        ("mine.py", with_intervals("lambda alpha: [[0, 4], [2, 3], [alpha - 1, 1 - alpha]]"), 4),
        (
            "mine.R",
            in_r("list(coef = 1:3, conf_int = function(level) cbind(c(0, 2, -level), c(4, 3, level)))"),
            4,
        ),
        (
            "mine.R",
            in_r("list(coef = 1:3, conf_int = function(l) rbind(x2 = c(-l, l), x1 = 2:3, b = c(0, 4)))"),
            4,
        ),
        (
            "mine.R",
            in_r('structure(list(coefficients = 1:3), class = "mine")')
            + "confint.mine <- function(object, parm, level) data.frame(c(0, 2, -level), c(4, 3, level))",
            4,
        ),
    ],
)
def test_its_own_intervals_are_scored(study, file, code, of_intercept):
    record = study(file, code, ", level: 0.8")[0].iloc[-1]
    assert [record["ci_length_0"], record["ci_length_2"]] == pytest.approx([of_intercept, 1.6], nan_ok=True)
    assert record["ci_coverage"] == 0.5  # The true slopes are 1 and 0.


def test_intervals_on_standardised_columns_are_scored_in_the_datas_units(study):
    code = """import qrbench
def fit(X, y, tau):
    model = qrbench.quantreg("y ~ a + b", {"a": X[:, 0], "b": X[:, 1], "y": y}, tau)
    return {"coef": model.coef[tau], "conf_int": model.conf_int}"""
    assert_is_exact(study("mine.py", code)[0], ["coef_1", "ci_length_0", "ci_length_2"])
    records, _ = study("mine.py", code, ", standardise: true")
    assert_is_exact(records, ["coef_1", "ci_length_2"])
    assert records.loc["mine", "ci_length_0"].isna().all()


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        ("lambda level: 1 / 0", "ZeroDivisionError"),
        ("lambda level: [0, 1]", "shape"),
        ("None", "no conf_int"),
    ],
)
def test_intervals_that_fail_cost_the_fit_nothing_else(study, function, cause):
    record = study("mine.py", with_intervals(function), ", se: auto")[0].iloc[-1]
    assert record["status"] == "ok" and record["coef_1"] == 1 and np.isnan(record["ci_length"])
    assert cause in record["message"]


OWN_OBJECTS = {
    "mine.py": """class Model:
    coef_, intercept_, knots, objective = [1, 0], 2, 5, 6
    def predict(self, X):
        return 2 + X[:, 0]
fit = lambda X, y, tau: Model()""",
    "mine.R": "fit <- function(X, y, tau) list(coefficients = c(2, 1, 0), knots = 5, objective = 6)",
}


@pytest.mark.parametrize(
    ("file", "metric", "code"),
    [
        (
            "mine.py",
            "m.py",
            "m = lambda y, p, tau, fit: fit.knots + fit.objective + fit.intercept + fit.coef[0]",
        ),
        (
            "mine.R",
            "m.py",
            "m = lambda y, p, tau, fit: fit.knots + fit.objective + fit.intercept + fit.coef[0]",
        ),
        ("mine.py", "m.py", "import qrbench\nm = lambda y, p, tau, fit: 14 * isinstance(fit, qrbench.Fit)"),
        ("mine.py", "m.py", "m = lambda y, p, tau, model: 14 * (type(model).__name__ == 'Model')"),
        ("mine.R", "m.R", "m <- function(y, p, tau, fit) fit$knots + fit$objective + sum(fit$coefficients)"),
        (
            "mine.py",
            "m.R",
            "m <- function(y, p, tau, fit, X) fit$objective + 8 + max(abs(p - 2 - X %*% fit$coef))",
        ),
    ],
)
def test_a_metric_gets_the_users_own_object(study, file, metric, code):
    if metric.endswith(".R"):
        need_r()
    Path(metric).write_text(code)
    records, _ = study(file, OWN_OBJECTS[file], extra=f"metrics: [{metric}:m]")
    assert records.loc["mine", "m"].tolist() == pytest.approx([14, 14])
