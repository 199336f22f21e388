"""A formula's text, as terms whose factors are expressions of the data's columns."""

import ast
import builtins
import contextlib
import keyword
import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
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
_FILLS = {"fillna", "isna", "notna", "isnull", "notnull"}  # methods that give a value where a column has none
_MODULES = ("np", "pd", "math")
_NAME_IN_RESPONSE = re.compile(
    rf"Q\(['\"](?P<in_q>.*?)['\"]\)|`(?P<in_backticks>[^`]*)`|{_TEXT}|(?P<word>{_WORD})(?P<call>\s*\()?"
)
_START_OF_CODE = re.compile(rf"(?<!%){_WORD}(?!%)|`[^`]*`|\{{")
_MORE_CODE = re.compile(r" *\(|\[|\.[^\W\d][\w.]*")  # a call, an index or an attribute
_BRACKET_OR_QUOTED = re.compile(rf"{_QUOTED}|[()\[\]{{}}]")
_FEWEST_STRAY_ROWS = 20  # a shorter array of the caller's may be knots or levels


class Term(NamedTuple):
    factors: tuple[Expression, ...]
    scale: float = 1.0


@dataclass(frozen=True)
class Terms:
    """A formula whose names have been matched to the data's columns.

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
        """The distinct expressions of the right-hand side."""
        factors = [factor for term in self.terms for factor in term.factors]
        return list(dict.fromkeys([*factors, *self.offsets]))


@dataclass(frozen=True)
class Formula:
    """`response ~ terms`, as it was written."""

    response: str
    terms: str

    @classmethod
    def parse(cls, text: Any) -> "Formula":
        response, terms = _sides(text)
        formula = cls(response, terms)
        if not (formula.response_column and formula.terms):
            raise InputError(
                f'A formula has a response, a ~ and terms, as in "y ~ x + C(group)", not {shortened(repr(text))}.'
            )
        return formula

    @property
    def response_column(self) -> str:
        """The first name in the response that is no function's, by which a file's header can be found."""
        for match in _NAME_IN_RESPONSE.finditer(self.response):
            quoted_name = match["in_q"] or match["in_backticks"]
            if quoted_name:
                return quoted_name
            name = match["word"]
            if match["call"]:  # y.abs() names y, and log(y) names nothing yet
                name = name.rpartition(".")[0]
            if name and name not in _MODULES:
                return name
        return ""

    @property
    def has_dot(self) -> bool:
        """Whether it asks for all the other columns."""
        without_quotes = re.sub(_QUOTED, "q", self.terms)
        return bool(re.search(r"(?<![\w.)\]])\.(?![\w.])", without_quotes))

    def bind(
        self, names: Collection[Any], context: Mapping[str, Any] | None = None, others: Sequence[Any] = ()
    ) -> Terms:
        """Parse the formula against the data's columns.

        `names` are the data's columns, and a dot stands for the `others` that are not in the response.
        """
        binder = _Binder(set(names), context or {})
        response = replace(binder.expression(self.response), label=self.response)
        dotted = []
        if self.has_dot:
            dotted = [Expression(str(name), (name,)) for name in others if name not in response.columns]
        skeleton, placeholders = _skeleton(self.terms, binder, dotted)
        terms = self._expanded(skeleton, placeholders, dotted)
        offsets = [term for term in terms if _has_offset(term)]
        if any(len(term.factors) > 1 for term in offsets):
            raise InputError(
                "An offset cannot be part of an interaction. Add it by itself, as in + offset(x * z)."
            )
        mentioned = [name for expression in (response, *placeholders) for name in expression.columns]
        needed = binder.needed | {expression.columns[0] for expression in dotted}
        return Terms(
            response=response,
            terms=[term for term in terms if term.factors and term not in offsets],
            columns=list(dict.fromkeys(mentioned)),
            intercept=any(not term.factors for term in terms),
            offsets=[term.factors[0] for term in offsets],
            context=binder.used,
            fills=frozenset(binder.filled - needed),
        )

    def _expanded(
        self, skeleton: str, placeholders: dict[Expression, str], dotted: list[Expression]
    ) -> list[Term]:
        """The terms that a `_skeleton` multiplies out to. The intercept is a term without factors."""
        expressions = {word: expression for expression, word in placeholders.items()}
        _warn_of_powers(skeleton, expressions)
        dotted_words = tuple(placeholders[expression] for expression in dotted)
        products: Sequence[Sequence[str]]
        try:
            if self.terms == ".":
                products = [["1"]] + [[word] for word in dotted_words]
            else:
                products = library.expanded(skeleton, dotted_words)
            return [_term(words, expressions) for words in products]
        except InputError:
            raise
        except ValueError as error:
            cause = _PLACEHOLDER.sub(lambda match: expressions[match[0]].label, str(error))
            raise InputError(f"The formula cannot be parsed. {shortened(cause, 300)}") from None


def _sides(text: Any) -> tuple[str, str]:
    """What comes before and after the first ~ that is not in quotes. Both are empty if there is none."""
    if isinstance(text, str):
        for match in re.finditer(f"{_QUOTED}|~", text):
            if match[0] == "~":
                return text[: match.start()].strip(), text[match.end() :].strip()
    return "", ""


def _skeleton(text: str, binder: "_Binder", dotted: list[Expression]) -> tuple[str, dict[Expression, str]]:
    """A right-hand side with a plain word in place of each expression, and each expression's word.

    So formulaic sees only the algebra of terms, and never a name or code.
    """
    placeholders = {expression: f"_qr{at}_" for at, expression in enumerate(dotted)}
    pieces = []
    for part, is_code in _parts(text):
        if is_code:
            word = placeholders.setdefault(binder.expression(part), f"_qr{len(placeholders)}_")
            pieces.append(word.center(12))  # spaces keep it apart from its neighbours
        else:
            pieces.append(part)
    return "".join(pieces).replace("^", "**"), placeholders


def _warn_of_powers(skeleton: str, expressions: dict[str, Expression]) -> None:
    for word, power in re.findall(r"(_qr\d+_)\s*\*\*\s*(\d+)", skeleton):
        label = expressions[word].label
        warn(
            f"In a formula, {label}^{power} is {label} alone. For a power, write I({label}^{power}).",
            FitWarning,
        )


def _term(words: Sequence[str], expressions: dict[str, Expression]) -> Term:
    """The product of these words, each of which is a placeholder or a number."""
    factors = tuple(expressions[word] for word in words if word in expressions)
    scale = math.prod(float(word) for word in words if word not in expressions)
    return Term(factors, scale)


def _has_offset(term: Term) -> bool:
    return any(factor.code.startswith("offset(") for factor in term.factors)


def _parts(text: str) -> Iterator[tuple[str, bool]]:
    """The pieces of a right-hand side, each with whether it is a name or code, and not the formula's own signs."""
    at = 0
    while start := _START_OF_CODE.search(text, at):
        yield text[at : start.start()], False
        if start[0] == "{":
            at = _end_of_bracket(text, start.start())
            yield text[start.end() : at - 1], True
            continue
        at = start.end()
        while more := _MORE_CODE.match(text, at):
            opens_bracket = more[0].endswith(("(", "["))
            at = _end_of_bracket(text, at) if opens_bracket else more.end()
        yield text[start.start() : at], True
    yield text[at:], False


def _end_of_bracket(text: str, start: int) -> int:
    """The place just past the bracket that closes the one at `start`."""
    depth = 0
    for match in _BRACKET_OR_QUOTED.finditer(text, start):
        if match[0] in "([{":
            depth += 1
        elif match[0] in ")]}":
            depth -= 1
        if depth == 0:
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
        is_name = re.fullmatch(r"`[^`]*`|\w+", text) or (text in self.columns and re.fullmatch(_WORD, text))
        if is_name:
            name = self._column(text.strip("`"))
            self.needed.add(name)
            return Expression(name, (name,))
        quoted: list[str] = []  # the name that each placeholder stands for
        source = re.sub(
            rf"{_QUOTED}|\^|!(?!=)|{_WORD}", lambda match: self._as_python(match[0], quoted), text
        )
        source = source.strip()
        try:
            tree = ast.parse(f"({_with_and_or(source)}\n)", mode="eval")
        except SyntaxError as error:
            raise InputError(f"The term {shortened(text)} cannot be parsed: {error.msg}.") from None
        # The label keeps & and |, except in what only R can say, such as a & !b.
        label = ast.unparse(tree)
        with contextlib.suppress(SyntaxError):
            label = ast.unparse(ast.parse(f"({source}\n)"))
        columns = self._with_columns(tree, quoted)
        label = _PLACEHOLDER.sub(lambda match: f"`{quoted[int(match[1])]}`", label)
        return Expression(label, columns, code=ast.unparse(tree))

    def _as_python(self, token: str, quoted: list[str]) -> str:
        """A token as Python spells it. A name that Python cannot spell gets a placeholder, and joins `quoted`."""
        if token == "^":
            return "**"
        if token == "!":
            return " not "
        if token[0] in "'\"":
            return token
        if token[0] == "`":
            name = token[1:-1]
            rest = ""
        else:
            name = self._column_at_start(token)
            is_reserved = keyword.iskeyword(name) and name not in _OPERATOR_WORDS
            if "." not in name and not is_reserved:
                return token
            rest = token[len(name) :]
        quoted.append(name)
        return f" _qr{len(quoted) - 1}_{rest}"

    def _column_at_start(self, word: str) -> str:
        """The longest start of a dotted word that is a column, such as a.b in a.b.mean. It is empty if none is."""
        while word and word not in self.columns:
            word = word.rpartition(".")[0]
        return word

    def _with_columns(self, tree: ast.Expression, quoted: list[str]) -> tuple[str, ...]:
        """Rename the columns in the tree to _c0, _c1 and so on, and return them."""
        tree = _Unquoted(quoted).visit(tree)
        nodes = list(ast.walk(tree))
        called = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
        filled = {id(node.value) for node in nodes if isinstance(node, ast.Attribute) and node.attr in _FILLS}
        new_names: dict[str, str] = {}
        for node in _free_names(nodes):
            is_called = id(node) in called
            placeholder = _PLACEHOLDER.fullmatch(node.id)
            if placeholder:
                name = self._column(quoted[int(placeholder[1])])
            elif node.id in self.columns and not is_called:
                name = node.id
            else:
                self._resolve_other(node.id, is_called)
                continue
            if id(node) in filled:
                self.filled.add(name)
            else:
                self.needed.add(name)
            node.id = new_names.setdefault(name, f"_c{len(new_names)}")
        return tuple(new_names)

    def _resolve_other(self, name: str, is_called: bool) -> None:
        """A name that is no column must be the caller's, one of a formula's functions, or Python's."""
        if name in self.context and (not is_called or callable(self.context[name])):
            self.used[name] = self.context[name]
        elif name not in functions.known() and not hasattr(builtins, name):
            if is_called:
                raise InputError(f'"{name}" is not a known function. {suggest(name, functions.known())}')
            raise self._no_column(name)

    def _column(self, name: str) -> str:
        if name not in self.columns:
            raise self._no_column(name)
        return name

    def _no_column(self, name: str) -> InputError:
        hint = suggest(name, sorted(map(str, self.columns)))
        return InputError(f'The data has no column "{name}". {hint}')


def _with_and_or(source: str) -> str:
    """Write & and | as `and` and `or`, so that they bind less tightly than a comparison, as in R."""
    words = {"&": " and ", "|": " or "}
    return re.sub(rf"{_TEXT}|&+|\|+", lambda match: words.get(match[0][0], match[0]), source)


def _free_names(nodes: list[ast.AST]) -> list[ast.Name]:
    """The names in the order of the text, without those that a lambda or a comprehension binds."""
    names = [node for node in nodes if isinstance(node, ast.Name)]
    names.sort(key=lambda node: (node.lineno, node.col_offset))
    bound = {node.arg for node in nodes if isinstance(node, ast.arg)}
    bound |= {node.id for node in names if isinstance(node.ctx, ast.Store)}
    return [node for node in names if node.id not in bound]


class _Unquoted(ast.NodeTransformer):
    """Replaces Q("a name") with a placeholder for that name."""

    def __init__(self, quoted: list[str]) -> None:
        self.quoted = quoted

    def visit_Call(self, node: ast.Call) -> ast.AST:
        calls_q = getattr(node.func, "id", "") == "Q"
        if calls_q and len(node.args) == 1 and isinstance(node.args[0], ast.Constant):
            self.quoted.append(node.args[0].value)  # type: ignore[arg-type]
            return ast.copy_location(ast.Name(f"_qr{len(self.quoted) - 1}_", ast.Load()), node)
        return self.generic_visit(node)


def refuse_stray_rows(context: Mapping[str, Any], n: int) -> None:
    """Refuse a caller's array that is as long as the data. Rows come from the data alone, to stay in step."""
    for word, value in context.items():
        is_array = isinstance(value, (np.ndarray, pd.Series, pd.DataFrame)) and value.ndim > 0
        if is_array and len(value) >= max(n, _FEWEST_STRAY_ROWS):
            raise InputError(
                f'"{word}" is not a column of the data. Add it to the data, so that its rows stay in step.'
            )
