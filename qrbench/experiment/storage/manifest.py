"""manifest.json: what was run, and on what. It names no path, user or host."""

import contextlib
import hashlib
import json
import os
import platform
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from qrbench.experiment.config.catalogue import is_on_demand
from qrbench.experiment.config.departures import departures
from qrbench.experiment.config.plan import Plan
from qrbench.experiment.storage.identity import identity
from qrbench.experiment.storage.store import FORMAT
from qrbench.system.machine import versions_of

_NO_EFFECT_ON_RECORDS = ("title", "notes", "figures", "claims", "known_differences", "published", "jobs")
_LIBRARIES = ("numpy", "scipy", "numba", "pandas", "scikit-learn")


def new_manifest(plan: Plan, jobs: int) -> dict[str, Any]:
    manifest = {
        "format": FORMAT,
        "name": plan.name,
        "config": plan.resolved(),
        "seed": plan.config.seed,
        "changed_from_shipped": departures(plan),
        "abridged": plan.abridged,
        "cautions": plan.cautions,
        "response_units": plan.response_units,
        "checksums": plan.checksums(),
        "versions": {"qrbench": identity(), "python": platform.python_version(), **versions_of(_LIBRARIES)},
        "machine": {"cpu": _cpu(), "cores": os.cpu_count(), "system": platform.system()},
        "workers": jobs,
        "threads_per_worker": 1,
        "started": now(),
    }
    return manifest | {"fingerprint": _fingerprint(manifest)}


def _fingerprint(manifest: dict[str, Any]) -> str:
    """A digest of all that the records depend on. Only work with the same one is resumed."""
    config = {key: value for key, value in manifest["config"].items() if key not in _NO_EFFECT_ON_RECORDS}
    entries = [*manifest["config"]["claims"], *manifest["config"].get("published", [])]
    asked = sorted(filter(is_on_demand, {entry["metric"] for entry in entries}))
    text = json.dumps([config, asked, manifest["checksums"], manifest["versions"]])
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def _cpu() -> str:
    with contextlib.suppress(OSError):  # only Linux has this file
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()
