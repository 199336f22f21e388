"""manifest.json: what was run, and on what. It names no path, user or host."""

import contextlib
import os
import platform
from datetime import UTC, datetime
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from qrbench import __version__
from qrbench.experiment.departures import departures
from qrbench.experiment.plan import Plan
from qrbench.experiment.store import FORMAT

_LIBRARIES = ("numpy", "scipy", "numba", "pandas", "scikit-learn", "quantile-forest")


def new_manifest(plan: Plan, jobs: int) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "name": plan.name,
        "config": plan.resolved(),
        "seed": plan.config.seed,
        "changed_from_shipped": departures(plan),
        "checksums": plan.checksums(),
        "versions": {"qrbench": __version__, "python": platform.python_version(), **_versions()},
        "machine": {"cpu": _cpu(), "cores": os.cpu_count(), "system": platform.system()},
        "workers": jobs,
        "threads_per_worker": 1,
        "started": now(),
    }


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def _versions() -> dict[str, str]:
    found = {}
    for library in _LIBRARIES:
        with contextlib.suppress(PackageNotFoundError):
            found[library] = version(library)
    return found


def _cpu() -> str:
    with contextlib.suppress(OSError):  # only Linux has this file
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()
