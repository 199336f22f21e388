"""What this process may use of the machine that it runs on."""

import contextlib
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

WORKERS = "QRBENCH_WORKERS"  # set for a run's workers: how many of them share the machine

_ASSUMED_MEMORY = 16 * 2**30  # where the system does not say
_CGROUPS = Path("/sys/fs/cgroup")
_OWN_GROUPS = Path("/proc/self/cgroup")


def workers() -> int:
    return int(os.environ.get(WORKERS, 1))


def memory_allowance() -> int:
    """This process's share, in bytes, of the machine's memory or of its container's or job's limit."""
    limits = [*_physical_memory(), *_group_limits()]
    return min(limits, default=_ASSUMED_MEMORY) // workers()


def _physical_memory() -> Iterator[int]:
    with contextlib.suppress(AttributeError, ValueError, OSError):
        yield os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")


def _group_limits() -> Iterator[int]:
    """The limits of Linux's control groups, in versions 2 and 1, from this process's own up to the root."""
    groups = {Path("/")}
    with contextlib.suppress(OSError):
        for line in _OWN_GROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                groups |= {Path(path), *Path(path).parents}
    for group in groups:
        for file in (f".{group}/memory.max", f"memory{group}/memory.limit_in_bytes"):
            with contextlib.suppress(OSError, ValueError):  # "max" is no limit
                yield int((_CGROUPS / file).read_text())


def versions_of(packages: Iterable[str]) -> dict[str, str]:
    """The versions of those of the packages that are installed."""
    from importlib.metadata import PackageNotFoundError, version

    versions = {}
    for package in packages:
        with contextlib.suppress(PackageNotFoundError):
            versions[package] = version(package)
    return versions
