"""The request for standard errors."""

from dataclasses import dataclass
from numbers import Integral, Real

from qrbench.errors import InputError, suggest

KINDS = ("sandwich", "iid", "kernel", "rank", "bootstrap", "none")
_OTHER_NAMES = {"nid": "sandwich", "robust": "sandwich", "ker": "kernel", "boot": "bootstrap"}


@dataclass(frozen=True)
class Uncertainty:
    """What kind of error is wanted. `frequencies` says that the weights count repeated rows."""

    kind: str = "sandwich"
    level: float = 0.95
    resamples: int = 1000
    seed: int = 0
    frequencies: bool = False
    threads: int = 1
    shows_progress: bool = True

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            hint = (
                f'Ours is "{_OTHER_NAMES[self.kind]}".'
                if isinstance(self.kind, str) and self.kind in _OTHER_NAMES
                else suggest(self.kind, KINDS)
            )
            raise InputError(f'se "{self.kind}" is unknown. {hint}')
        if not (isinstance(self.level, Real) and 0 < self.level < 1):
            raise InputError(f"level must be strictly between 0 and 1, as in 0.95, not {self.level!r}.")
        for name, least in (("resamples", 2), ("seed", 0)):
            if not (isinstance(getattr(self, name), Integral) and getattr(self, name) >= least):
                raise InputError(
                    f"{name} must be a whole number, {least} or more, not {getattr(self, name)!r}."
                )
