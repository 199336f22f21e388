"""Checking nested settings with pydantic, and saying in plain words what is wrong with them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, ClassVar, Self

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from qrbench.errors import SettingError, suggest

_PLAIN_WORDS = {
    "a valid number": "a number",
    "a valid integer": "a whole number",
    "a valid string": "text",
    "a valid boolean": "true or false",
    "a valid list": "a list, such as [a, b]",
    "a valid dictionary": "a mapping of keys to values",
}


class Section(BaseModel):
    """A mapping with known keys. Values are never coerced: "5" is not a number, and 1 is not true."""

    model_config = ConfigDict(strict=True, frozen=True, extra="forbid", allow_inf_nan=False)
    key_word: ClassVar[str] = "key"

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if isinstance(data, dict) and cls.model_config["extra"] == "forbid":
            for key in data:
                if key not in cls.model_fields:
                    problem = f'has no {cls.key_word} "{key}". {suggest(key, cls.model_fields)}'
                    raise SettingError((key,), problem, about_key=True)
        return data

    @classmethod
    def parse(cls, data: Any) -> Self:
        """Validate, raising a `SettingError` for the first mistake."""
        try:
            return cls.model_validate(data)
        except ValidationError as error:
            raise _explain(error.errors(), data) from None


def as_list(value: Any) -> Any:
    """One name may stand for a list of it."""
    return [value] if isinstance(value, str) else value


@contextmanager
def inside(*path: str | int) -> Iterator[None]:
    """Place any `SettingError` of the block under `path`."""
    try:
        yield
    except SettingError as error:
        raise error.under(*path) from None


def _explain(errors: Sequence[Any], data: Any) -> SettingError:
    places = [_place(error["loc"], data) for error in errors]
    chosen = _most_specific(errors, places)
    path = places[chosen]
    error = errors[chosen]
    if error["type"] == "missing":
        return SettingError(path, f'needs the key "{error["loc"][-1]}".')
    if error["type"] == "value_error":
        return error["ctx"]["error"].under(*path)
    if error["type"] in ("too_short", "string_too_short"):
        return SettingError(path, "is empty, and must not be.")
    alike = [other for other, place in zip(errors, places, strict=True) if place == path]
    out_of_range = [other for other in alike if other["type"].startswith(("greater", "less"))]
    relevant = out_of_range[:1] if out_of_range else alike
    wanted = " or ".join(dict.fromkeys(map(_wanted, relevant)))
    value = error["input"]
    given = "empty" if value is None else repr(value)[:60]
    problem = f"must be {wanted}, not {given}."
    words = [word for other in alike for word in _expected_words(other)]
    if words and isinstance(value, str):
        hint = suggest(value, words)
        if hint.startswith("Did"):  # Any other hint would only list the words again.
            problem += f" {hint}"
    return SettingError(path, problem)


def _most_specific(errors: Sequence[Any], places: list[tuple[str | int, ...]]) -> int:
    """Which error to report, among those at or below the first one's place.

    Each branch of a union fails in its own way. The deepest failure is on the branch that was meant.
    """

    def depth(index: int) -> int:
        # An error that we put in our own words counts as one step deeper.
        if errors[index]["type"] in ("value_error", "missing"):
            return len(places[index]) + 1
        return len(places[index])

    first = places[0]
    candidates = [index for index, place in enumerate(places) if place[: len(first)] == first]
    return max(candidates, key=depth)


def _expected_words(error: Any) -> list[str]:
    """The choices that pydantic lists in single quotes, as in: 'low' or 'high'."""
    expected = error.get("ctx", {}).get("expected", "")
    return expected.split("'")[1::2]


def _wanted(error: Any) -> str:
    text = error["msg"].removeprefix("Input should be ").split(" or instance of")[0]
    return _PLAIN_WORDS.get(text, text)


def _place(location: tuple, data: Any) -> tuple[str | int, ...]:
    """The steps of a pydantic location that exist in the data. The others name branches of unions."""
    path = []
    for step in location:
        if (isinstance(data, dict) and step in data) or (isinstance(data, list) and isinstance(step, int)):
            path.append(step)
            data = data[step]
    return tuple(path)
