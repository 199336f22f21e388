"""A formula's text, as terms whose factors are expressions of the data's columns."""

import ast
import builtins
import contextlib
import keyword
import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qrbench.data.formula import functions, library
from qrbench.data.formula.expressions import Expression
from qrbench.errors import FitWarning, InputError, shortened, suggest, warn

_TEXT = r"'(?:[^'\\]|\\.)*'|\"(?:[^\"\\]|\\.)*\""
_QUOTED = rf"`[^`]*`|{_TEXT}"
_WORD = r"(?<![\w.])[^\W\d][\w.]*"
_OPERATOR_WORDS = {"and", "or", "not", "in", "is", "if", "else", "for"}
_PLACEHOLDER = re.compile(r"_qr(\d+)_")
_FILLS = {"fillna", "isna", "notna", "isnull", "notnull"}


class Term(NamedTuple):
    factors: tuple[Expression, ...]
    scale: float = 1.0


@dataclass(frozen=True)
class Terms:
    """A formula that has met its data's names.

    `columns` are all that it mentions, and a row needs a value in each but those that it only `fills`. `context`
    has what it uses of the caller's names. `plain` names an indicator g=b, as `--predictors` does, and not g[T.b].
    """

    response: Expression
    terms: list[Term]
    columns: list[str]
    intercept: bool = True
    offsets: list[Expression] = field(default_factory=list)
    context: dict[str, Any] = field(default_factory=dict)
    fills: frozenset[str] = frozenset()
    plain: bool = False

    @classmethod
    def of_columns(cls, response: str, predictors: Sequence[str]) -> "Terms":
        """The formula that `--response` and `--predictors` stand for."""
        terms = [Term((Expression(name, (name,)),)) for name in predictors]
        return cls(Expression(response, (response,)), terms, [response, *predictors], plain=True)

    @property
    def expressions(self) -> list[Expression]:
        """Those of the right-hand side."""
        return list(
            dict.fromkeys([*(factor for term in self.terms for factor in term.factors), *self.offsets])
        )


@dataclass(frozen=True)
class Formula:
    """`response ~ terms`, as it was written."""

    response: str
    terms: str

    @classmethod
    def parse(cls, text: Any) -> "Formula":
        tildes = [
            each.start()
            for each in re.finditer(f"{_QUOTED}|~", text if isinstance(text, str) else "")
            if each[0] == "~"
        ]
        formula = cls(text[: tildes[0]].strip(), text[tildes[0] + 1 :].strip()) if tildes else cls("", "")
        if not (formula.response_column and formula.terms):
            raise InputError(
                f'A formula has a response, a ~ and terms, as in "y ~ x + C(group)", not {shortened(repr(text))}.'
            )
        return formula

    @property
    def response_column(self) -> str:
        """The first name in the response that is no function's, by which a file's header can be found."""
        for match in re.finditer(rf"Q\(['\"](.*?)['\"]\)|`([^`]*)`|{_TEXT}|({_WORD})(\s*\()?", self.response):
            owner = match[3].rpartition(".")[0] if match[4] else match[3]
            if name := match[1] or match[2] or (owner not in ("np", "pd", "math") and owner):
                return name
        return ""

    @property
    def has_dot(self) -> bool:
        """Whether it asks for all the other columns."""
        return bool(re.search(r"(?<![\w.)\]])\.(?![\w.])", re.sub(_QUOTED, "q", self.terms)))

    def bind(
        self, names: Collection[Any], context: Mapping[str, Any] | None = None, others: Sequence[Any] = ()
    ) -> Terms:
        """Parse the formula against the data's columns.

        `names` are the data's columns, and a dot stands for the `others` that are not in the response.
        """
        binder = _Binder(set(names), context or {})
        response = binder.expression(self.response)
        response = Expression(self.response, response.columns, response.code)
        dotted = [
            Expression(str(name), (name,)) for name in others if name not in response.columns and self.has_dot
        ]
        words = {each: f"_qr{at}_" for at, each in enumerate(dotted)}
        skeleton = "".join(
            words.setdefault(binder.expression(part), f"_qr{len(words)}_").center(12) if is_code else part
            for part, is_code in _parts(self.terms)
        ).replace("^", "**")
        factors = {word: each for each, word in words.items()}
        for match in re.finditer(r"(_qr\d+_)\s*\*\*\s*(\d+)", skeleton):
            label = factors[match[1]].label
            warn(
                f"In a formula, {label}^{match[2]} is {label} alone. For a power, write I({label}^{match[2]}).",
                FitWarning,
            )
        try:
            rest = [words[each] for each in dotted]
            found = (
                [["1"], *([word] for word in rest)] if self.terms == "." else library.expanded(skeleton, rest)
            )
            terms = [
                Term(
                    tuple(factors[word] for word in own if word in factors),
                    math.prod(float(word) for word in own if word not in factors),
                )
                for own in found
            ]
        except InputError:
            raise
        except ValueError as error:
            cause = _PLACEHOLDER.sub(lambda match: factors[match[0]].label, str(error))
            raise InputError(f"The formula cannot be parsed. {shortened(cause, 300)}") from None
        offsets = [term for term in terms if any(each.code.startswith("offset(") for each in term.factors)]
        if any(len(term.factors) > 1 for term in offsets):
            raise InputError(
                "An offset cannot be part of an interaction. Add it by itself, as in + offset(x * z)."
            )
        return Terms(
            response,
            [term for term in terms if term.factors and term not in offsets],
            list(dict.fromkeys(name for each in (response, *words) for name in each.columns)),
            intercept=any(not term.factors for term in terms),
            offsets=[term.factors[0] for term in offsets],
            context=binder.used,
            fills=frozenset(binder.filled - binder.needed - {each.columns[0] for each in dotted}),
        )


def _parts(text: str) -> Iterator[tuple[str, bool]]:
    """The pieces of a right-hand side, each with whether it is a name or code, and not the formula's own signs."""
    at = 0
    while start := re.compile(rf"(?<!%){_WORD}(?!%)|`[^`]*`|\{{").search(text, at):
        yield text[at : start.start()], False
        if start[0] == "{":
            at = _closed(text, start.start())
            yield text[start.end() : at - 1], True
            continue
        at = start.end()
        while more := re.compile(r" *\(|\[|\.[^\W\d][\w.]*").match(text, at):
            at = _closed(text, at) if more[0][-1] in "([" else more.end()
        yield text[start.start() : at], True
    yield text[at:], False


def _closed(text: str, start: int) -> int:
    """Just past the bracket that closes the one at `start`."""
    depth = 0
    for match in re.compile(rf"{_QUOTED}|[()\[\]{{}}]").finditer(text, start):
        depth += (match[0] in "([{") - (match[0] in ")]}")
        if not depth:
            return match.end()
    raise InputError(
        f'The formula cannot be parsed. The bracket of "{shortened(text[start:], 30)}" is never closed.'
    )


class _Binder:
    """Makes expressions, and notes which of the caller's names they use, and which columns they fill or need."""

    def __init__(self, columns: set[Any], context: Mapping[str, Any]) -> None:
        self.columns = columns
        self.context = context
        self.used: dict[str, Any] = {}
        self.filled: set[str] = set()
        self.needed: set[str] = set()

    def expression(self, text: str) -> Expression:
        text = text.strip()
        if re.fullmatch(r"`[^`]*`|\w+", text) or (text in self.columns and re.fullmatch(_WORD, text)):
            self.needed.add(name := self._column(text.strip("`")))
            return Expression(name, (name,))
        quoted: list[str] = []

        def pythonic(match: re.Match[str]) -> str:
            """A name that Python cannot spell gets a placeholder. ^ is a power, and ! is not."""
            word = match[0]
            rest = ""
            if word[0] not in "`'\"^!":  # the longest start of a dotted word that is a column
                starts = [word[:end] for end in range(len(word), 0, -1) if word[end : end + 1] in ("", ".")]
                name = next((each for each in starts if each in self.columns), "")
                if not ("." in name or (keyword.iskeyword(name) and name not in _OPERATOR_WORDS)):
                    return word
                word, rest = f"`{name}`", word[len(name) :]
            if word[0] != "`":
                return {"^": "**", "!": " not "}.get(word, word)
            quoted.append(word[1:-1])
            return f" _qr{len(quoted) - 1}_{rest}"

        source = re.sub(rf"{_QUOTED}|\^|!(?!=)|{_WORD}", pythonic, text).strip()
        # As in R, & and | bind less tightly than a comparison.
        logical = re.sub(
            rf"{_TEXT}|&+|\|+", lambda match: {"&": " and ", "|": " or "}.get(match[0][0], match[0]), source
        )
        try:
            tree = ast.parse(f"({logical}\n)", mode="eval")
        except SyntaxError as error:
            raise InputError(f"The term {shortened(text)} cannot be parsed: {error.msg}.") from None
        shown = ast.unparse(tree)
        with contextlib.suppress(SyntaxError):  # of what only R can say, such as a & !b
            shown = ast.unparse(ast.parse(f"({source}\n)"))
        columns = self._with_columns(tree, quoted)
        return Expression(
            _PLACEHOLDER.sub(lambda match: f"`{quoted[int(match[1])]}`", shown), columns, ast.unparse(tree)
        )

    def _with_columns(self, tree: ast.Expression, quoted: list[str]) -> tuple[str, ...]:
        """Rename the columns in the tree to _c0, _c1 and so on, and return them."""
        nodes = list(ast.walk(tree := _Unquoted(quoted).visit(tree)))
        called = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
        filled = {id(node.value) for node in nodes if isinstance(node, ast.Attribute) and node.attr in _FILLS}
        names = sorted(
            (node for node in nodes if isinstance(node, ast.Name)),
            key=lambda node: (node.lineno, node.col_offset),
        )
        local = {node.arg for node in nodes if isinstance(node, ast.arg)}
        local |= {node.id for node in names if isinstance(node.ctx, ast.Store)}
        found: dict[str, str] = {}
        for node in (node for node in names if node.id not in local):
            placeholder = _PLACEHOLDER.fullmatch(node.id)
            if placeholder or (node.id in self.columns and id(node) not in called):
                name = self._column(quoted[int(placeholder[1])] if placeholder else node.id)
                (self.filled if id(node) in filled else self.needed).add(name)
                node.id = found.setdefault(name, f"_c{len(found)}")
            elif node.id in self.context and (id(node) not in called or callable(self.context[node.id])):
                self.used[node.id] = self.context[node.id]
            elif node.id not in functions.known() and not hasattr(builtins, node.id):
                if id(node) in called:
                    raise InputError(
                        f'"{node.id}" is not a known function. {suggest(node.id, functions.known())}'
                    )
                self._column(node.id)
        return tuple(found)

    def _column(self, name: str) -> str:
        if name not in self.columns:
            raise InputError(
                f'The data has no column "{name}". {suggest(name, sorted(map(str, self.columns)))}'
            )
        return name


class _Unquoted(ast.NodeTransformer):
    """Q("a name") is that name."""

    def __init__(self, quoted: list[str]) -> None:
        self.quoted = quoted

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if (
            getattr(node.func, "id", "") == "Q"
            and len(node.args) == 1
            and isinstance(node.args[0], ast.Constant)
        ):
            self.quoted.append(node.args[0].value)  # type: ignore[arg-type]
            return ast.copy_location(ast.Name(f"_qr{len(self.quoted) - 1}_", ast.Load()), node)
        return self.generic_visit(node)


def refuse_stray_rows(context: Mapping[str, Any], n: int) -> None:
    """Rows come from the data alone, so that they stay in step."""
    for word, value in context.items():
        if (
            isinstance(value, (np.ndarray, pd.Series, pd.DataFrame))
            and value.ndim
            and len(value) >= max(n, 20)
        ):
            raise InputError(
                f'"{word}" is not a column of the data. Add it to the data, so that its rows stay in step.'
            )
