"""An equation's text as a tree. Python's parser reads it, but Python never runs it."""

import ast
import keyword
import re
import warnings

from qrbench.errors import InputError, shortened

_TEXT = r"""'[^']*'|"[^"]*\""""
_SIGNS = re.compile(rf"{_TEXT}|%\*%|\^|&+|\|+|!(?!=)|#|[−×·≤≥≠]")
# As in R, ^ is a power, and &, | and ! bind less tightly than a comparison.
_IN_PYTHON = {"%*%": "@", "^": "**", "&": " and ", "|": " or ", "!": " not ", "&&": " and ", "||": " or "}
_AS_PRINTED = {"−": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">=", "≠": "!="}

_OPERANDS = (
    ast.Expression,
    ast.Name,
    ast.Load,
    ast.Constant,
    ast.List,
    ast.Subscript,
    ast.Tuple,
    ast.Call,
    ast.keyword,
)
_ARITHMETIC = (ast.BinOp, ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow, ast.MatMult)
_SIGNS_AND_LOGIC = (ast.UnaryOp, ast.UAdd, ast.USub, ast.Not, ast.BoolOp, ast.And, ast.Or)
_COMPARISONS = (ast.Compare, ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.In, ast.NotIn)
_ALLOWED = _OPERANDS + _ARITHMETIC + _SIGNS_AND_LOGIC + _COMPARISONS
_ADVICE = {
    ast.Attribute: "Write a function by its name alone, as in exp(x), and no name with a dot.",
    ast.IfExp: "Write a choice as where(condition, a, b).",
    ast.Slice: "Take some columns by a list, as in [x1, x2] or x @ [1, 1].",
}
_MOST_DEPTH = 250  # of a tree, which is evaluated by recursion. A sum is as deep as it has terms


def parse(text: str) -> ast.expr:
    """The tree of an equation, in which nothing but numbers, names, operators, lists and calls occurs."""
    source = _SIGNS.sub(_translated, " ".join(text.split())).strip()
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(source, mode="eval")
    except (SyntaxError, ValueError) as error:
        raise InputError(f'"{shortened(text)}" cannot be read. {_why_unreadable(source, error)}') from None
    except (RecursionError, MemoryError):
        raise _too_long() from None
    if _depth(tree) > _MOST_DEPTH:
        raise _too_long()
    for node in ast.walk(tree):
        _check_node(node, text)
    return tree.body


def names_in(tree: ast.expr) -> list[str]:
    """The constants and variables that it uses."""
    called = {id(node.func) for node in ast.walk(tree) if isinstance(node, ast.Call)}
    names = [node.id for node in ast.walk(tree) if isinstance(node, ast.Name) and id(node) not in called]
    return list(dict.fromkeys(names))


def calls_in(tree: ast.expr) -> list[str]:
    """The functions that it calls."""
    return [ast.unparse(node.func) for node in ast.walk(tree) if isinstance(node, ast.Call)]


def _translated(match: re.Match[str]) -> str:
    if match[0] == "#":  # Python would take the rest as a comment
        raise InputError(
            "An equation cannot hold a #. A comment needs a line of its own, outside the equation."
        )
    return (_IN_PYTHON | _AS_PRINTED).get(match[0], match[0])


def _check_node(node: ast.AST, text: str) -> None:
    is_allowed = isinstance(node, _ALLOWED)
    if isinstance(node, ast.Constant):
        is_allowed = isinstance(node.value, (int, float, str))
    elif isinstance(node, ast.keyword):
        is_allowed = node.arg is not None
    elif isinstance(node, ast.Call) and not isinstance(node.func, (ast.Name, ast.Attribute)):
        raise InputError(f'"{shortened(text)}" cannot be read. A product needs its *, as in 2 * (x + 1).')
    if not is_allowed:
        part = shortened(ast.unparse(node)) if isinstance(node, ast.expr) else shortened(text)
        advice = _ADVICE.get(
            type(node), "It can hold only numbers, names, arithmetic and the listed functions."
        )
        raise InputError(f'An equation cannot hold "{part}". {advice}')


def _why_unreadable(source: str, error: Exception) -> str:
    if not source:
        return "It is empty."
    if source.count("(") > source.count(")") or source.count("[") > source.count("]"):
        return (
            "A bracket is never closed. Within YAML's { } or [ ], put an equation that has a comma in quotes."
        )
    if re.match(r"\w+ ?(=(?!=)|~|<-)", source):
        return "Write only the right-hand side, without a name and = or ~."
    if re.search(
        r"(?<![\w.])\d+\.?\d*(?![eE][-+]?\d) ?[^\W\d]|\) ?\w", re.sub(r"\b(and|or|not|in)\b", "+", source)
    ):
        return "A product needs its *, as in 2 * x."
    for word in re.findall(r"\w+", source):
        if keyword.iskeyword(word) and word not in ("and", "or", "not", "in"):
            return f'"{word}" is a reserved word. Choose another name, such as {word}_.'
    return f"The parser says: {getattr(error, 'msg', error)}."


def _depth(tree: ast.AST) -> int:
    depth = 0
    level = [tree]
    while level:
        depth += 1
        level = [child for node in level for child in ast.iter_child_nodes(node)]
    return depth


def _too_long() -> InputError:
    return InputError(
        f"The equation has over {_MOST_DEPTH} terms in a row, or brackets within each other. "
        "Write a long sum as x @ slopes."
    )
