"""Which qrbench this is. Work from two different ones is never mixed."""

from functools import cache
from pathlib import Path

import qrbench
from qrbench.system.files import digest_of


@cache
def identity() -> str:
    """The version, and a digest of the code, since a checkout changes without its version changing."""
    root = Path(qrbench.__file__).parent
    return f"{qrbench.__version__}+{digest_of([*root.rglob('*.py'), *root.rglob('*.R')])}"
