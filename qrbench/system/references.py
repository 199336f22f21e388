"""Finding a user's code by its reference, in whichever language."""

from pathlib import Path

from qrbench.system.usercode import UserCode


def find_code(reference: str, folder: Path) -> UserCode:
    """A path is relative to `folder`."""
    if reference.endswith((".R", ".r")) or reference.rpartition(":")[0].endswith((".R", ".r")):
        from qrbench.system.r.code import RCode  # which imports pandas

        return RCode.find(reference, folder)
    return UserCode.find(reference, folder)
