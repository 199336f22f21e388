"""Finding a user's code by its reference, in whichever language."""

from pathlib import Path

from qrbench.system.r.code import RCode
from qrbench.system.usercode import UserCode, is_r_script


def find_code(reference: str, folder: Path) -> UserCode:
    """A path is relative to `folder`."""
    if is_r_script(reference) or is_r_script(reference.rpartition(":")[0]):
        return RCode.find(reference, folder)
    return UserCode.find(reference, folder)
