"""Imports point one way."""

import ast
from pathlib import Path

import pytest

import qrbench

ROOT = Path(qrbench.__file__).parent
MAY_IMPORT = {
    "cli": {"report", "experiment", "methods", "data"},
    "report": {"experiment"},
    "experiment": {"methods", "data", "solvers"},
    "methods": {"solvers"},
    "data": set(),
    "solvers": set(),
}


def imports(paths):
    for path in paths:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{path} has a relative import, which this test cannot follow"
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


def packages(paths):
    return {name.split(".")[1] for name in imports(paths) if name.startswith("qrbench.")} & MAY_IMPORT.keys()


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_a_package_imports_only_those_below_it(package):
    assert packages((ROOT / package).rglob("*.py")) - {package} == MAY_IMPORT[package]


def test_the_shared_modules_import_no_package():
    assert not packages(path for path in ROOT.glob("*.py") if not path.name.startswith("__"))


def test_solvers_know_no_files_frames_or_configs():
    used = {name.split(".")[0] for name in imports((ROOT / "solvers").glob("*.py"))}
    assert "numpy" in used and not used & {"pandas", "yaml", "click", "pathlib", "pydantic", "tqdm"}
