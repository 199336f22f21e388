"""Parsing linear equations in a model's terms. Whatever is not fully understood is refused."""

import math
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from qrbench.errors import InputError, shortened

Coefficient = tuple[str, float | None]  # a term's name, and its τ if one is given

_NUMBER = r"(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?(?![\w.])"
_SIGN = r"[=<>]=|[-+*/(),=<>≤≥]"
_SENSES = {"=": 0, "==": 0, ">=": 1, ">": 1, "≥": 1, "<=": -1, "<": -1, "≤": -1}


class UnknownName(InputError):
    """A word in an equation names no term. The error's text is that word."""


class Linear(NamedTuple):
    """Σ weight·coefficient + constant."""

    weights: dict[Coefficient, float]
    constant: float = 0.0

    def times(self, factor: float) -> "Linear":
        return Linear({key: factor * weight for key, weight in self.weights.items()}, factor * self.constant)

    def plus(self, other: "Linear") -> "Linear":
        weights = {
            key: self.weights.get(key, 0) + other.weights.get(key, 0) for key in self.weights | other.weights
        }
        return Linear(weights, self.constant + other.constant)


def equations(text: str, known_as: Callable[[str], str | None], longest: int) -> list[Linear]:
    """Each is equal to 0. Commas part them, a = b = c is two, and a side alone is equal to 0.

    `known_as` gives the term that some text names, if any. No name has over `longest` letters.
    """
    found = relations(text, known_as, longest)
    if any(sense for _, sense in found):
        raise InputError('It has an inequality. Write linear equations, such as "a = 2 * b".')
    return [each for each, _ in found]


def relations(
    text: str, known_as: Callable[[str], str | None], longest: int
) -> list[tuple[Linear, int | None]]:
    """As `equations`, each with its sense: 1 for ≥ 0, −1 for ≤ 0, 0 for = 0, and None for a side alone."""
    parser = _Parser([*_tokens(text, known_as, longest), ""])
    found: list[tuple[Linear, int | None]] = []
    while not found or parser.took(","):
        side = parser.sum()
        count = len(found)
        while sign := parser.took(*_SENSES):
            before = side
            side = parser.sum()
            found.append((before.plus(side.times(-1)), _SENSES[sign]))
        found += [(side, None)] * (len(found) == count)
    if parser.tokens != [""]:
        raise InputError(
            "Two of its parts have no operator between them, or a bracket closes that never opened."
        )
    if not all(
        math.isfinite(value) for each, _ in found for value in (each.constant, *each.weights.values())
    ):
        raise InputError("It has a number that is not finite.")
    return found


def _tokens(text: str, known_as: Callable[[str], str | None], longest: int) -> Iterator[str | Linear]:
    """A name may hold any sign, so names are looked for first. One that is a number needs backticks."""
    while text := text.lstrip():
        name, end = _name_at_start(text, known_as, longest)
        if name is not None:
            at = re.compile(rf"\s*@\s*({_NUMBER})").match(text, end)
            yield Linear({(name, float(at[1]) if at else None): 1.0})
            text = text[at.end() if at else end :]
        elif match := re.match(f"({_NUMBER})|{_SIGN}", text):
            yield Linear({}, float(match[0])) if match[1] else match[0]
            text = text[match.end() :]
        elif word := re.match(r"`[^`]*`|\w[\w.:]*(\(.*?\)|\[.*?\])*", text):
            raise UnknownName(word[0].strip("`"))
        else:
            raise InputError(
                f'"{shortened(text, 20)}" is not understood. Write linear equations, such as "a = 2 * b".'
            )


def _name_at_start(text: str, known_as: Callable[[str], str | None], longest: int) -> tuple[str | None, int]:
    ends = [end for end in range(min(len(text), 2 * longest + 10), 0, -1) if not text[end - 1].isspace()]
    quoted = [
        (known_as(text[1 : end - 1]), end) for end in ends if end > 2 and text[0] == text[end - 1] == "`"
    ]
    bare = [
        (known_as(text[:end]), end)
        for end in ends
        if not (re.match(r"[\w.]{2}", text[end - 1 :]) or re.fullmatch(rf"-?{_NUMBER}", text[:end]))
    ]
    found = [each for each in quoted if each[0] is not None] or [each for each in bare if each[0] is not None]
    for shorter, end in found[1:]:
        if re.match(r"\s*[-+*/,=<>≤≥]", text[end:]):
            raise InputError(
                f'"{found[0][0]}" is a term, and so is "{shorter}". Put the one that is meant in backticks.'
            )
    return found[0] if found else (None, 0)


class _Parser:
    def __init__(self, tokens: list[str | Linear]) -> None:
        self.tokens = tokens

    def took(self, *signs: str) -> str | None:
        return str(self.tokens.pop(0)) if self.tokens[0] in signs else None

    def sum(self) -> Linear:
        total = self._product()
        while sign := self.took("+", "-"):
            total = total.plus(self._product().times(1 if sign == "+" else -1))
        return total

    def _product(self) -> Linear:
        total = self._factor()
        while sign := self.took("*", "/"):
            other = self._factor()
            if other.weights and (total.weights or sign == "/"):
                raise InputError("It is not linear: it multiplies or divides by a coefficient.")
            if sign == "/" and not other.constant:
                raise InputError("It divides by zero.")
            total = (
                other.times(total.constant)
                if other.weights
                else total.times(other.constant ** (1 if sign == "*" else -1))
            )
        return total

    def _factor(self) -> Linear:
        if sign := self.took("+", "-"):
            return self._factor().times(1 if sign == "+" else -1)
        if self.took("("):
            inner = self.sum()
            if not self.took(")"):
                raise InputError("A bracket is never closed.")
            return inner
        if not isinstance(first := self.tokens.pop(0), Linear):
            raise InputError(
                f"A term or a number is lacking {f'before the {first}' if first else 'at its end'}."
            )
        return first
