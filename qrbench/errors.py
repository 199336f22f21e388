"""The errors and warnings that qrbench raises on purpose."""

import json
import re
import shlex
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches
from functools import wraps
from typing import Any, Literal, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
_MOST_NOTICES = 12  # about single columns of one file
_MOST_CHOICES = 30  # that a suggestion lists

Interface = Literal["python", "command", "config"]
INTERFACE: ContextVar[Interface] = ContextVar("interface", default="python")


class InputError(ValueError):
    """A mistake in the arguments, the config or the data. The command line prints it and exits with 2.

    Examples
    --------
    >>> import qrbench
    >>> qrbench.fit([[1], [2]], [1, 2], tau=50)
    Traceback (most recent call last):
    qrbench.errors.InputError: tau must be one number strictly between 0 and 1, not 50.
    """


class SettingError(InputError):
    """A mistake at a known place in nested settings. `path` leads to it, and `problem` reads on from it.

    With `about_key`, the last step of the path is the mistake itself, so the sentence is about its parent.
    """

    def __init__(self, path: tuple[str | int, ...], problem: str, about_key: bool = False) -> None:
        self.path = path
        self.problem = problem
        self.about_key = about_key
        steps = path[:-1] if about_key else path
        subject = _path_text(steps) or "the config"
        super().__init__(f"{subject} {problem}")

    def under(self, *parents: str | int) -> "SettingError":
        return SettingError((*parents, *self.path), self.problem, self.about_key)

    def __reduce__(self) -> tuple[type, tuple]:
        return SettingError, (self.path, self.problem, self.about_key)


def _path_text(path: tuple[str | int, ...]) -> str:
    """A path in nested settings as messages write it, such as tables[0].metrics."""
    text = ""
    for step in path:
        if isinstance(step, int):
            text += f"[{step}]"
            continue
        if text:
            text += "."
        text += step if step.isidentifier() else f'"{step}"'
    return text


class NotInstalled(InputError):
    """A method needs software that is missing. A run records it as skipped."""


class Crash(RuntimeError):
    """Another program has stopped in the middle of a fit, and has taken all that it held with it."""


class CollinearityWarning(UserWarning):
    """A column is constant or a combination of others, so it was dropped, and its coefficient is 0.

    Examples
    --------
    >>> import warnings, pandas as pd, qrbench
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     _ = qrbench.fit([[1, 2], [2, 4], [3, 6]], [1, 3, 2])
    >>> caught[0].category is qrbench.CollinearityWarning
    True
    """


class LabelWarning(UserWarning):
    """Labelled data is paired by position, though its labels would pair it otherwise.

    Examples
    --------
    >>> import warnings, pandas as pd, qrbench
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     _ = qrbench.fit(pd.DataFrame({"x": [1, 2, 3]}), pd.Series([1, 3, 2], index=[2, 1, 0]))
    >>> caught[0].category is qrbench.LabelWarning
    True
    """


class FitWarning(UserWarning):
    """A fit, its intervals or its predictions may mislead.

    Examples
    --------
    >>> import warnings, pandas as pd, qrbench
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     _ = qrbench.quantreg("y ~ x", {"x": [1, 2, 3, 4, 5], "y": [1, 3, 2, 7, 4]}, tau=0.9)
    >>> caught[0].category is qrbench.FitWarning
    True
    """


class Notice(UserWarning):
    """A note on what was detected in a file, left out of it or reinterpreted.

    Examples
    --------
    >>> import warnings, qrbench
    >>> from pathlib import Path
    >>> _ = Path("d.csv").write_text("x,y\\n1.5 kg,2\\n2.5 kg,3")
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     _ = qrbench.read("d.csv")
    >>> caught[0].category is qrbench.Notice
    True
    """


class FileWarning(Notice):
    """A `Notice` that a file may have been read otherwise than it was meant.

    Examples
    --------
    >>> import warnings, qrbench
    >>> from pathlib import Path
    >>> _ = Path("d.csv").write_text("x,y\\n1.5,2\\n-9999,3\\n2.5,1")
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     _ = qrbench.read("d.csv")
    >>> caught[0].category is qrbench.FileWarning
    True
    """


class Alarm(str):
    """Among a file's notices, one that is a `FileWarning`."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn from the line of the user's code that called qrbench."""
    level = 1
    frame = sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("qrbench."):
        level += 1
        frame = frame.f_back
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def speaking(interface: Interface) -> Iterator[None]:
    """Within the block, messages spell settings as this interface takes them."""
    token = INTERFACE.set(interface)
    try:
        yield
    finally:
        INTERFACE.reset(token)


def named(name: str) -> str:
    """A setting's name as the user would type it."""
    return f"--{name.replace('_', '-')}" if INTERFACE.get() == "command" else name


def worded(python: str, command: str, config: str | None = None) -> str:
    """Of these phrases, the one for the user's interface."""
    return {"python": python, "command": command, "config": config or python}[INTERFACE.get()]


def option(name: str, value: Any = True) -> str:
    """A setting as the user would type it: an argument, a flag or a config's key. `...` is for them to fill in."""
    interface = INTERFACE.get()
    if interface == "python":
        text = "..." if value is ... else repr(value)
        return f"{name}={text}"
    if interface == "config":
        text = "..." if value is ... else json.dumps(value, ensure_ascii=False)
        return f"{name}: {text}"
    return _flag_with_value(named(name), value)


def _flag_with_value(flag: str, value: Any) -> str:
    if value is True:
        return flag
    if value is ...:
        return f"{flag} ..."
    if isinstance(value, list):
        text = ",".join(f'"{item}"' if "," in str(item) else str(item) for item in value)
    else:
        text = str(value)
    separator = "=" if text.startswith("-") else " "  # After a space, it would be read as another flag.
    return f"{flag}{separator}{shlex.quote(text)}"


def listing(names: Sequence[object], most: int = 8) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(f'"{shortened(str(name))}"' for name in names[:most]) + more


def plural(count: int, noun: str) -> str:
    """The noun as it is written for this many: "row" or "rows"."""
    return noun if count == 1 else f"{noun}s"


def shortened(text: str, most: int = 60) -> str:
    """Cut the middle out of a text that is too long, since names tend to differ at their ends."""
    if len(text) <= most:
        return text
    tail = most // 4
    head = most - tail - 1
    return f"{text[:head]}…{text[-tail:]}"


def interruptible(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Ctrl-C that lands as compiled code returns comes out of numba as a SystemError. This unwraps it."""

    @wraps(function)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        try:
            return function(*arguments, **keywords)
        except SystemError as error:
            cause: BaseException | None = error
            while isinstance(cause, SystemError):
                cause = cause.__cause__
            raise cause or error from None

    return call


def notify(subject: str, notices: list[str]) -> None:
    for notice in _merged(notices):
        category = FileWarning if isinstance(notice, Alarm) else Notice
        warn(f"{subject}: {notice}", category)


def _merged(notices: list[str]) -> Iterator[str]:
    """Notices that differ only in the column that they open with are given once."""
    columns: dict[tuple[type, str], list[str]] = {}
    for notice in notices:
        opening = re.match(r'In "(.*?)", ', notice)
        start = opening.end() if opening else 0
        names = columns.setdefault((type(notice), notice[start:]), [])
        if opening:
            names.append(opening[1])
    about_columns = 0
    for (kind, rest), names in columns.items():
        if names and kind is str:
            about_columns += 1
        if not names:
            yield kind(rest)
        elif kind is Alarm or about_columns <= _MOST_NOTICES:
            yield kind(f"In {listing(names, 5)}, {rest}")
    if about_columns > _MOST_NOTICES:
        yield f"There are {about_columns - _MOST_NOTICES:,} more such notes on other columns."


@contextmanager
def blaming(*path: str | int) -> Iterator[None]:
    """Place any other `InputError` of the block at the setting that led to it."""
    try:
        yield
    except SettingError:
        raise
    except InputError as error:
        raise SettingError(path, f"cannot be used. {error}") from None


def suggest(word: object, choices: Iterable[str]) -> str:
    """A sentence that names the choice nearest to a mistyped word, or else lists the choices."""
    by_lower = {choice.lower(): choice for choice in choices}
    near = get_close_matches(str(word).lower(), by_lower, n=1, cutoff=0.6)
    if near:
        return f'Did you mean "{by_lower[near[0]]}"?'
    names = list(by_lower.values())
    if not names:
        return "It takes none."
    listed = ", ".join(map(shortened, names[:_MOST_CHOICES]))
    if len(names) > _MOST_CHOICES:
        listed += ", ..."
    return f"Choose from: {listed}."
