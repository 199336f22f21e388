"""The parameters of a user's function, in Python or in R."""

import contextlib
import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, cast

from qrbench.errors import SettingError, suggest

_STARRED = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)


@dataclass(frozen=True)
class Signature:
    """`names` are the named parameters, in order. Those in `preset` have a default other than None or NULL.

    `takes_any` says that there is a `**options`, or R's `...`, or that the parameters are not known.
    """

    names: tuple[str, ...] = ()
    preset: frozenset[str] = frozenset()
    takes_any: bool = True
    star: int | None = None  # the place of *args or ..., which takes the positional arguments from there on
    is_class: bool = False

    @classmethod
    def of(cls, target: Callable[..., Any]) -> "Signature":
        try:
            parameters = list(inspect.signature(target).parameters.values())
        except (TypeError, ValueError):
            return cls(is_class=inspect.isclass(target))
        kinds = [parameter.kind for parameter in parameters]
        named = [parameter for parameter in parameters if parameter.kind not in _STARRED]
        names = [parameter.name for parameter in named]
        takes_any = inspect.Parameter.VAR_KEYWORD in kinds
        if inspect.isclass(target) and hasattr(target, "get_params") and takes_any:
            with contextlib.suppress(Exception):  # XGBoost's classes name theirs only in this way
                names += cast(Any, target)().get_params(deep=False)
        preset = [each.name for each in named if each.default is not each.empty and each.default is not None]
        star = inspect.Parameter.VAR_POSITIONAL
        return cls(
            names=tuple(names),
            preset=frozenset(preset),
            takes_any=takes_any,
            star=kinds.index(star) if star in kinds else None,
            is_class=inspect.isclass(target),
        )

    def positional(self, count: int) -> tuple[str, ...]:
        """The names that so many positional arguments go to."""
        return self.names[: count if self.star is None else min(count, self.star)]

    def keywords(self, positional: int) -> tuple[str, ...]:
        """The names that are left after that many positional arguments."""
        return self.names[len(self.positional(positional)) :]

    def has_room_for(self, count: int) -> bool:
        """Whether a function in R can be given so many positional arguments."""
        return len(self.names) >= count or self.takes_any

    def asks_for(self, name: str, positional: int) -> bool:
        """Whether it has this parameter, with no value of its own for it."""
        return name in self.keywords(positional) and name not in self.preset

    def check(self, given: Iterable[str], positional: int, also: Iterable[str] = ()) -> None:
        """Refuse an option that it does not take. `also` are further keys to suggest."""
        known = self.keywords(positional)
        for key in given:
            if key not in known and not self.takes_any:
                problem = f'has no option "{key}". {suggest(key, [*known, *also])}'
                raise SettingError((key,), problem, about_key=True)
