"""A user's function in R, named as `file.R:name`. The script is read once, with those that it sources."""

import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

from qrbench.errors import Crash, InputError, NotInstalled, suggest
from qrbench.system.bundles import FileBundle
from qrbench.system.files import existing_file, without_folders
from qrbench.system.r.process import Answer, RError, RProcess, Script, Sequel, as_texts, shared
from qrbench.system.signatures import Signature
from qrbench.system.usercode import UserCode, is_r_script

_STRING = r""""(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'"""
_PACKAGE = re.compile(
    r"""([A-Za-z][\w.]*):::?|\b(?:library|require|requireNamespace)\(\s*["']?([A-Za-z][\w.]*)"""
)
_SOURCED = re.compile(r"""\b(?:source|sourceCpp)\(\s*(?:file\s*=\s*)?["']([^"'\n]+)["']""")


@dataclass(frozen=True, eq=False)
class RCode(UserCode):
    """`module` is the script's absolute path. `sources` and `files` both have it, with the scripts that it sources."""

    language: ClassVar[str] = "R"

    @classmethod
    def find(cls, reference: str, folder: Path) -> "RCode":
        """Bundle the script, and try it if R is there. A path is relative to `folder`."""
        place, _, name = reference.rpartition(":")
        if not place or not name or is_r_script(reference):
            raise InputError(f'"{reference}" must name a function too, as in my_method.R:fit.')
        path = existing_file(folder, place)
        code = cls._of_scripts(
            f"{without_folders(place)}:{name}", name, [*_with_sourced(path, path.parent, set())]
        )
        try:
            signatures, sourced = _tried(code.script)
        except NotInstalled:  # A run then skips the method, unless its workers have what is missing here.
            return replace(code, signature=_signature_as_written(code.script.text, name))
        except (RError, Crash) as error:
            hint = " The script runs in its own folder." if "cannot open" in str(error) else ""
            raise InputError(f"{place} cannot be run. {error}{hint}") from None
        if name not in signatures:
            hint = suggest(name, signatures) if signatures else "It defines none."
            raise InputError(f'{place} has no function "{name}". {hint}')
        scripts = [*map(Path, code.sources), *filter(Path.is_file, sourced)]
        return replace(cls._of_scripts(code.label, name, scripts), signature=signatures[name])

    @classmethod
    def _of_scripts(cls, label: str, name: str, scripts: list[Path]) -> "RCode":
        """The first of the `scripts` is the one that is run."""
        files = FileBundle.read(scripts)
        sources = {str(path): (path, content) for path, content in files.contents.items()}
        return cls(label, module=next(iter(sources)), attribute=name, sources=sources, files=files)

    @property
    def script(self) -> Script:
        assert self.files
        path = Path(self.module)
        return Script(
            path.name, self._text, self.files.located(path.parent), self._packages, self.files.digest
        )

    @cached_property
    def _text(self) -> str:
        return _decoded(self.sources[self.module][1])

    @cached_property
    def _packages(self) -> tuple[str, ...]:
        assert self.files
        scripts = [content for path, content in self.files.contents.items() if is_r_script(path.name)]
        found = _PACKAGE.findall(_without_comments("\n".join(map(_decoded, scripts))))
        return tuple(dict.fromkeys(before_colons or loaded for before_colons, loaded in found))

    def load(self) -> None:
        self.process()

    def process(self) -> RProcess:
        """The R process, once it has run the script."""
        process = shared()
        with warnings.catch_warnings(action="ignore"):  # `find` has given the script's warnings once
            process.load(self.script)
        return process

    def call(
        self, leading: Sequence[Any], options: Mapping[str, Any], seed: int, then: Sequel | None = None
    ) -> Answer:
        """The `leading` arguments go by their parameters' names, so that R cannot take an option `t` for `tau`."""
        names = self.signature.positional(len(leading))
        named = dict(zip(names, leading, strict=False)) | dict(options)
        return self.process().call(
            self.attribute, leading[len(names) :], named, script=self.script, seed=seed, then=then
        )


def _decoded(content: bytes) -> str:
    try:
        text = content.decode("utf-8-sig")
    except UnicodeDecodeError:  # as older versions of R save a script on Windows
        text = content.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n")


def _without_comments(text: str) -> str:
    return re.sub(rf"({_STRING})|#.*", lambda match: match[1] or "", text)


def _with_sourced(path: Path, folder: Path, seen: set[Path]) -> Iterator[Path]:
    """A script, and each file that it sources by a plain name, which is relative to the `folder` that R runs in."""
    if path.resolve() in seen or not path.is_file():
        return
    seen.add(path.resolve())
    yield path
    for name in _SOURCED.findall(_without_comments(_decoded(path.read_bytes()))):
        yield from _with_sourced(folder / Path(name).expanduser(), folder, seen)


def _tried(script: Script) -> tuple[dict[str, Signature], list[Path]]:
    """The signatures of a script's functions, and the files that it has sourced, from an R that is ended again."""
    process = RProcess()
    try:
        found = process.request("describe_script", {"script": process.load(script)}, script.folder)
    finally:
        process.stop()
    signatures = {name: _signature(parameters or {}) for name, parameters in dict(found["functions"]).items()}
    return signatures, [Path(name) for name in as_texts(found["sourced"])]


def _signature(has_value: dict[str, bool]) -> Signature:
    """From whether each parameter has a default other than NULL."""
    parameters = list(has_value)
    return Signature(
        names=tuple(name for name in parameters if name != "..."),
        preset=frozenset(name for name in parameters if has_value[name]),
        takes_any="..." in parameters,
        star=parameters.index("...") if "..." in parameters else None,
    )


def _signature_as_written(text: str, name: str) -> Signature:
    """Without R, the parameters are read off the function's definition, if it has a plain one."""
    text = re.sub(_STRING, "text", _without_comments(text))
    definition = re.search(rf"^\s*{re.escape(name)}\s*(?:<-|=)\s*(?:function|\\)\s*\(", text, re.MULTILINE)
    if not definition:
        return _signature({"...": False})
    rest = text[definition.end() :]
    inner_brackets = re.compile(r"\([^()]*\)|\[[^\[\]]*\]|\{[^{}]*\}")
    while inner_brackets.search(rest):
        rest = inner_brackets.sub("value", rest)
    parameters = [each.partition("=") for each in rest.partition(")")[0].split(",") if each.strip()]
    return _signature({key.strip(): default.strip() not in ("", "NULL") for key, _, default in parameters})
