"""Living within the machine: its memory, its folders, its signals and its Python."""

import os
import re
import shutil
import signal
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

import qrbench
from qrbench.system import machine
from tests.problems import regression

ROOT = Path(__file__).parents[1]
GIB = 2**30


@pytest.mark.parametrize(
    ("membership", "file"),
    [
        ("0::/job/step", "job/memory.max"),
        ("4:memory:/job", "memory/job/memory.limit_in_bytes"),
        ("0::/", "memory.max"),
    ],
)
def test_a_kernel_must_fit_in_a_workers_share_of_the_container(monkeypatch, tmp_path, membership, file):
    Path("own").write_text(f"{membership}\n")
    Path(file).parent.mkdir(parents=True, exist_ok=True)
    Path(file).write_text(f"{GIB}\n")
    monkeypatch.setattr(machine, "_CGROUPS", tmp_path)
    monkeypatch.setattr(machine, "_OWN_GROUPS", tmp_path / "own")
    assert machine.memory_allowance() == GIB
    monkeypatch.setenv(machine.WORKERS, "2")
    with pytest.raises(qrbench.InputError, match=r"2 workers may use 0\.5 GiB"):
        qrbench.fit(*regression(0, 7000, 1), method="svm", kernel="rbf")


def test_a_run_tells_its_workers_how_many_they_are(config):
    Path("spy.py").write_text(
        "from qrbench.system.machine import workers\ndef fit(X, y, tau): raise ValueError(workers())"
    )
    with pytest.warns(qrbench.FitWarning):
        records = qrbench.run(
            config({"{method: interior}": "spy.py:fit"}), jobs=2, methods=["IP"], progress=False
        )
    assert set(records["message"]) == {"ValueError: 2"}


@pytest.mark.filterwarnings("ignore::qrbench.FitWarning")
@pytest.mark.parametrize(
    "endless",
    [
        {"method": "gradient", "step": 1e-12, "max_iter": 10**12},
        {"method": "newton", "delta": 1e12, "head_start": False, "max_iter": 10**12},
    ],
)
def test_a_signal_ends_a_compiled_fit(endless):
    X, y = regression(0, 2000, 5)
    qrbench.fit(X, y, **endless | {"max_iter": 1})
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(0.3, os.kill, [os.getpid(), signal.SIGINT]).start()
    try:
        with pytest.raises(KeyboardInterrupt):
            qrbench.fit(X, y, **endless)
    finally:
        signal.signal(signal.SIGINT, previous)


# A kernel in one file that calls a kernel in another.
PROBE = """
import numpy as np
from qrbench.solvers.lp.program import capped_least_squares as caller
print(caller(np.ones((1, 2)), np.ones(2))[0], sum(caller.stats.cache_hits.values()))
"""


@pytest.fixture
def probe(tmp_path):
    """Call a kernel in a copy of the package, and give its result and whether it came from the cache."""
    shutil.copytree(ROOT / "qrbench", "qrbench", ignore=shutil.ignore_patterns("__pycache__"))
    kept = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}

    def call(**environment):
        done = subprocess.run(
            [sys.executable, "-c", PROBE], env=kept | environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout.split()

    return call


def test_a_change_to_any_solver_file_retires_the_compiled_code(probe):
    assert [probe(), probe()] == [["1.0", "0"], ["1.0", "1"]]
    callee = Path("qrbench/solvers/numerics/linalg.py")
    callee.write_text(
        callee.read_text(encoding="utf-8").replace("out[j] = total", "out[j] = 2 * total"), "utf-8"
    )
    assert probe() == ["2.0", "0"]
    (folder,) = Path("qrbench/solvers/__pycache__/compiled").iterdir()
    for index in folder.glob("*.nbi"):
        index.write_bytes(b"damaged")
    assert [probe(), probe()] == [["2.0", "0"], ["2.0", "1"]]


def test_it_works_with_no_writable_package_folder_or_home(probe, tmp_path):
    for folder in [path.parent for path in Path("qrbench").rglob("__init__.py")]:
        (folder / "__pycache__").touch()  # a file in the folder's place stops root too
    nowhere = {"HOME": os.devnull, "XDG_CACHE_HOME": f"{os.devnull}/cache", "TMPDIR": str(tmp_path)}
    assert [probe(**nowhere), probe(**nowhere)] == [["1.0", "0"], ["1.0", "1"]]
    Path(f"qrbench-{os.getuid()}").chmod(0o777)  # anyone could now have put code there
    assert probe(**nowhere) == ["1.0", "0"]


def test_make_refuses_an_old_python_and_leaves_nothing_behind():
    for name in ("Makefile", "pyproject.toml"):
        shutil.copy(ROOT / name, name)
    pretend = "import sys; sys.version_info = (3, 9); exec(sys.argv[1])"
    Path("old").write_text(
        f'#!/bin/sh\n[ "$1" = -c ] && exec {sys.executable} -c "{pretend}" "$2"\nmkdir .venv\n'
    )
    Path("old").chmod(0o755)
    done = subprocess.run(["make", "run", "PYTHON=./old"], capture_output=True, text=True)
    assert done.returncode and "needs Python 3.11 or later" in done.stderr and not Path(".venv").exists()


AS_PYTHON = """
import sys, warnings
sys.path.insert(0, sys.argv[1])
import qrbench
from tests import hard, oracles
from tests.problems import regression

warnings.simplefilter("ignore", qrbench.CollinearityWarning)
from qrbench.solvers.numerics import compiled
cases = [hard.hard_case(kind, 1, 0.3) for kind in (hard.plain, hard.all_discrete, hard.zero_weights, hard.wide)]
compiled._allowance.seconds, compiled._LOOP_SECONDS = 100, 0
for X, y, keys in [*((case.X, case.y, case.keys) for case in cases), (*regression(0, 900, 4), {})]:
    fit = qrbench.fit(X, y, 0.3, **keys)
    assert fit.converged and abs(fit.objective - oracles.highs(X, y, 0.3, **keys)) < 1e-7
"""


MODELS = """
import qrbench
from qrbench.solvers.numerics import compiled
compiled._allowance.seconds = 100  # however busy the machine
data = qrbench.read("rows.txt")
assert qrbench.quantreg("y ~ x", data, [0.1, 0.9]).converged
assert qrbench.process(data[["x"]], data["y"], [0.2, 0.3])[1].converged
"""
LOOPED = """
import numpy as np
from qrbench.experiment.running.clock import warmed
from qrbench.solvers.numerics.compiled import sparing_the_compiler
from qrbench.solvers.numerics.linalg import dot

def compiled(kind):
    sparing_the_compiler(lambda: dot(np.ones(3), np.ones(3)), kind)
    return bool(dot.signatures)
"""


@pytest.mark.parametrize(
    ("calls", "expected"),
    [("*map(compiled, 'aba')", "False False True"), ("warmed(lambda: compiled('a'), str, False)", "True")],
)
def test_a_loop_or_a_timed_fit_runs_compiled_code(calls, expected):
    fresh = os.environ | {"NUMBA_CACHE_DIR": "compiled"}
    done = subprocess.run(
        [sys.executable, "-c", f"{LOOPED}print({calls})"], env=fresh, capture_output=True, text=True
    )
    assert done.stdout.strip() == expected, done.stderr


def test_a_small_fit_compiles_nothing(tmp_path):
    np.savetxt("rows.txt", np.column_stack(regression(0, 235, 1)), header="x y", comments="")
    fresh = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "compiled")}
    for arguments in (
        ["-m", "qrbench", "fit", "rows.txt", "--response", "y"],
        ["-c", AS_PYTHON, ROOT],
        ["-c", MODELS],
    ):
        done = subprocess.run([sys.executable, *arguments], env=fresh, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        assert not Path("compiled").exists()


@pytest.mark.slow
def test_compile_leaves_no_kernel_for_later(tmp_path):
    def saved(*arguments):
        fresh = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "compiled")}
        subprocess.run([sys.executable, "-m", "qrbench", *arguments], env=fresh, check=True)
        return sorted(path.name for path in tmp_path.rglob("*.nbc"))

    kernels = {
        f"{path.stem}.{name}"
        for path in (ROOT / "qrbench").rglob("*.py")
        for name in re.findall(r"@(?:simd_)?kernel\ndef (\w+)", path.read_text(encoding="utf-8"))
    }
    compiled = saved("compile")
    assert {name.split("-")[0] for name in compiled} >= kernels
    Path("some.yaml").write_text("reps: 1\ndata: {dataset: yacht}\nmethods: {exact: auto, blend: blend}\n")
    assert saved("run", "some.yaml") == compiled


DOT = """
import numpy as np
from qrbench.solvers.numerics.compiled import kernel

@kernel
def dot(values):
    total = 0.0
    for value in values:
        total += value * value
    return total

print(dot(np.arange(10.0)), dot(np.arange(20.0)[::2]))
"""
WITHOUT = {
    "_locator_classes": "from numba.core import caching; del caching.CacheImpl._locator_classes",
    "_impl_class": "from numba.core import caching; del caching.FunctionCache",
    "_cache": "lacking = '_cache'",
    "_compile_for_args": "lacking = '_compile_for_args'",
}
WRAPPED = """
import numba
class Dispatcher:
    __slots__ = ["call", *{"_cache", "_compile_for_args"} - {lacking}]
    def __init__(self, function):
        for name in self.__slots__:
            setattr(self, name, numba.jit(function))
    def __call__(self, *arguments):
        return self.call(*arguments)
numba.njit = lambda **settings: Dispatcher
"""


def dot_products(before=""):
    Path("dot.py").write_text(DOT)
    command = [sys.executable, "-c", f"{before}\nimport dot"]
    done = subprocess.run(
        command, env=os.environ | {"NUMBA_CACHE_DIR": "cache"}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_code_that_is_cached_under_another_signature_is_not_run():
    assert dot_products() == ["285.0", "1140.0"]
    first, second = sorted(Path("cache").rglob("dot*.nbc"))
    second.write_bytes(first.read_bytes())  # as two saves at once can leave it
    assert dot_products() == ["285.0", "1140.0"] and second.read_bytes() != first.read_bytes()


def test_compiled_code_is_saved_under_a_lock():
    held = """
import filelock
from numba.core import caching
save = caching.IndexDataCacheFile.save
def checked(self, *arguments):
    try:
        filelock.FileLock(self._cache_path + "/saving.lock", timeout=0).acquire()
    except filelock.Timeout:
        print("locked")
    save(self, *arguments)
caching.IndexDataCacheFile.save = checked
"""
    assert dot_products(held) == ["locked", "locked", "285.0", "1140.0"]


@pytest.mark.parametrize("name", WITHOUT)
def test_a_numba_without_a_private_name_compiles_plainly(name):
    loaded = "import numba; numba.njit(lambda values: values.sum())(__import__('numpy').ones(1))\n"  # numba needs them
    assert dot_products(loaded + WITHOUT[name] + WRAPPED * WITHOUT[name].startswith("lacking")) == [
        "285.0",
        "1140.0",
    ]
    assert not list(Path().rglob("*.nbc"))
