"""Reading a YAML config into plain data, while remembering the line that each value came from.

PyYAML only parses here. Values are typed as in YAML 1.2, so `1e-4` is a number and a date is text.
"""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from qrbench.data.reader.decoding import as_utf8
from qrbench.errors import InputError, SettingError, notify

Place = tuple[str | int, ...]

MAX_BYTES = 1_000_000
MAX_DEPTH = 20
MAX_VALUES = 200_000  # after aliases are expanded

_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False, "yes": True, "no": False}
_INTEGER = re.compile(r"[-+]?\d[\d_]{0,30}")
_FLOAT = re.compile(r"[-+]?(\d[\d_]*\.?\d*|\.\d+)([eE][-+]?\d+)?")


@dataclass
class Document:
    """A parsed YAML config.

    `origins` says where a place was set: on a line of the file, or by a command-line option.
    """

    label: str
    data: Any = None
    origins: dict[Place, str] = field(default_factory=dict)

    def blame(self, error: SettingError) -> InputError:
        place = error.path
        while place and place not in self.origins:
            place = place[:-1]
        return InputError(f"{self.label}, {self.origins.get(place, 'line 1')}: {error}")

    def mark(self, place: Place, origin: str) -> None:
        """Record that everything at and below `place` now comes from `origin`."""
        self.origins = {other: text for other, text in self.origins.items() if other[: len(place)] != place}
        self.origins[place] = origin


def read_document(path: Path) -> Document:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"{path} is over {MAX_BYTES:,} bytes, the limit for a config. Is it a data file?")
    notices: list[str] = []
    try:
        text = as_utf8(raw, notices, "save it as UTF-8").decode()
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    notify(str(path), notices)
    document = parse_document(text, str(path))
    if not isinstance(document.data, dict):
        raise InputError(f'{path}, line 1: a config is a mapping with keys such as "data" and "methods".')
    return document


def parse_document(text: str, label: str) -> Document:
    document = Document(label)
    try:
        _check_depth(text, label)
        root = yaml.compose(text, yaml.BaseLoader)
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        start = error.context_mark
        within = f" ({error.context}, from line {start.line + 1})" if start else ""
        hint = "Check indentation, brackets and quotes."
        if "\\t" in str(error.problem):
            hint = "Indent with spaces."
        if "\u00a0" in text:
            hint += " The file has no-break spaces, which are not spaces to YAML."
        line = mark.line + 1 if mark else 1
        raise InputError(f"{label}, line {line}: not valid YAML: {error.problem}{within}. {hint}") from None
    except yaml.YAMLError as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"{label} is not readable text ({cause}). Save it as UTF-8.") from None
    if root is not None:
        document.data = _Builder(document).build(root, place=(), depth=0)
    return document


def _check_depth(text: str, label: str) -> None:
    """Refuse deep nesting from the event stream, before the recursive composer meets it."""
    depth = 0
    for event in yaml.parse(text, yaml.BaseLoader):
        if isinstance(event, yaml.CollectionStartEvent):
            depth += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            depth -= 1
        if depth > MAX_DEPTH:
            line = event.start_mark.line + 1 if event.start_mark else 1
            raise InputError(
                f"{label}, line {line}: nested more than {MAX_DEPTH} deep, the limit for a config."
            )


@dataclass
class _Builder:
    document: Document
    values: int = 0

    def build(self, node: yaml.Node, place: Place, depth: int) -> Any:
        self.values += 1
        if self.values > MAX_VALUES:
            raise self._error(node, f"aliases expand to over {MAX_VALUES:,} values, the limit for a config.")
        if depth > MAX_DEPTH:
            raise self._error(node, f"aliases nest more than {MAX_DEPTH} deep. Does one refer to itself?")
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, place, depth)
        if isinstance(node, yaml.SequenceNode):
            for index, item in enumerate(node.value):
                self._note(item, (*place, index))
            return [self.build(item, (*place, index), depth + 1) for index, item in enumerate(node.value)]
        if getattr(node, "style", None):  # A quoted or block scalar is always text.
            return node.value
        return _scalar(node.value)

    def _mapping(self, node: yaml.MappingNode, place: Place, depth: int) -> dict[str, Any]:
        result: dict[str, Any] = {}
        lines: dict[str, int] = {}
        # Merges come first, so that the mapping's other keys replace what they bring.
        for key, value in sorted(node.value, key=lambda pair: pair[0].value != "<<"):
            if not isinstance(key, yaml.ScalarNode):
                raise self._error(key, "a key must be plain text. Put it in quotes.")
            if key.value in lines:
                problem = f'the key "{key.value}" is also on line {lines[key.value]}. Rename or remove one.'
                raise self._error(key, problem)
            lines[key.value] = key.start_mark.line + 1
            if key.value != "<<":
                self._note(key, (*place, key.value))
                result[key.value] = self.build(value, (*place, key.value), depth + 1)
                continue
            to_merge = value.value if isinstance(value, yaml.SequenceNode) else [value]
            for merged in reversed(to_merge):
                if not isinstance(merged, yaml.MappingNode):
                    raise self._error(key, '"<<" merges mappings, as in <<: *name.')
                result |= self.build(merged, place, depth + 1)
        return result

    def _note(self, node: yaml.Node, place: Place) -> None:
        self.document.origins[place] = f"line {node.start_mark.line + 1}"

    def _error(self, node: yaml.Node, problem: str) -> InputError:
        return InputError(f"{self.document.label}, line {node.start_mark.line + 1}: {problem}")


def _scalar(text: str) -> Any:
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if _INTEGER.fullmatch(text):
        return int(text.replace("_", ""))
    if not _FLOAT.fullmatch(text):
        return text
    value = float(text.replace("_", ""))
    whole = "e" in text.lower() and 10 <= abs(value) < 2**53 and value.is_integer()  # as in reps: 1e3
    return int(value) if whole else value
