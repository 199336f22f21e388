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


@contextmanager
def inside(*path: str | int) -> Iterator[None]:
    """Place any `SettingError` of the block under `path`."""
    try:
        yield
    except SettingError as error:
        raise error.under(*path) from None


def _explain(errors: Sequence[Any], data: Any) -> SettingError:
    # Each branch of a union fails in its own way. The deepest failure is on the branch that was meant.
    places = [_place(error["loc"], data) for error in errors]
    own_words = [error["type"] in ("value_error", "missing") for error in errors]
    rivals = [index for index, place in enumerate(places) if place[: len(places[0])] == places[0]]
    chosen = max(rivals, key=lambda index: len(places[index]) + own_words[index])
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
    wanted = " or ".join(dict.fromkeys(_wanted(other) for other in out_of_range[:1] or alike))
    value = error["input"]
    problem = f"must be {wanted}, not {'empty' if value is None else repr(value)[:60]}."
    words = [word for other in alike for word in other.get("ctx", {}).get("expected", "").split("'")[1::2]]
    hint = suggest(value, words) if words and isinstance(value, str) else ""
    return SettingError(path, f"{problem} {hint}" if hint.startswith("Did") else problem)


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
