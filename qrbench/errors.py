"""The errors and warnings that qrbench raises on purpose."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class InputError(ValueError):
    """A mistake in a user's arguments, config or data. The command line prints it and exits 2."""


class SettingError(InputError):
    """A mistake at a known place in nested settings. `path` leads to it, and `problem` reads on from it.

    With `about_key`, the last step of the path is the mistake itself, so the sentence is about its parent.
    """

    def __init__(self, path: tuple[str | int, ...], problem: str, about_key: bool = False) -> None:
        self.path, self.problem, self.about_key = path, problem, about_key
        subject = ""
        for step in path[:-1] if about_key else path:
            if isinstance(step, int):
                subject += f"[{step}]"
            else:
                subject += "." * bool(subject) + (step if step.isidentifier() else f'"{step}"')
        super().__init__(f"{subject or 'the config'} {problem}")

    def under(self, *parents: str | int) -> "SettingError":
        return SettingError((*parents, *self.path), self.problem, self.about_key)

    def __reduce__(self) -> tuple[type, tuple]:
        return SettingError, (self.path, self.problem, self.about_key)


class NotInstalled(InputError):
    """A method needs software that is missing. A run records it as skipped."""


class CollinearityWarning(UserWarning):
    """Some columns add nothing to the ones before them, and were given a coefficient of zero."""


class Notice(UserWarning):
    """What was detected in a file, or done about it."""


def notify(subject: str, notices: list[str]) -> None:
    for notice in notices:
        warnings.warn(f"{subject}: {notice}", Notice, stacklevel=2)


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
    return f"Choose from: {', '.join(names[:30])}{', ...' if len(names) > 30 else ''}."
