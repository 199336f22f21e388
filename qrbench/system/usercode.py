"""A user's code, named as `file.py:name` or `package.module:name`.

A file is read once, with the files beside it that it imports, and runs from memory after that. So every
worker runs the same code, wherever it is and whatever is edited meanwhile. Code from the running
script or notebook has no file to import, and travels as a pickle.
"""

import ast
import contextlib
import hashlib
import importlib
import importlib.abc
import importlib.util
import inspect
import pickle
import random
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, reduce
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any, ClassVar, Self

import cloudpickle
import numpy as np

from qrbench.errors import InputError, suggest
from qrbench.system.bundles import FileBundle
from qrbench.system.files import existing_file, without_folders
from qrbench.system.signatures import Signature

_UNKNOWN = Signature()


@contextlib.contextmanager
def global_streams(seed: int) -> Iterator[None]:
    """Seed NumPy's global stream and Python's, which scikit-learn and SciPy draw from, and then restore them."""
    numpy_state = np.random.get_state()
    python_state = random.getstate()
    np.random.seed(seed)
    random.seed(seed)
    try:
        yield
    finally:
        np.random.set_state(numpy_state)
        random.setstate(python_state)


def is_r_script(place: str) -> bool:
    return place.endswith((".R", ".r"))


def is_reference(name: object) -> bool:
    return isinstance(name, str) and (":" in name or name.endswith(".py") or is_r_script(name))


@dataclass(frozen=True, eq=False)
class UserCode:
    """A user's function or class, in a form that can be sent to a worker.

    `sources` maps the name of each bundled module to its path and text. Live code is `pickled` instead.
    `listed` has the checksum of each other file that it is said to depend on, and `files` carries those to the workers.
    """

    label: str
    module: str
    attribute: str
    sources: dict[str, tuple[Path, bytes]]
    pickled: bytes = b""
    signature: Signature = _UNKNOWN
    listed: tuple[tuple[str, str], ...] = ()
    files: FileBundle | None = None
    language: ClassVar[str] = "Python"

    @classmethod
    def of(cls, target: Any, label: str | None = None) -> "UserCode":
        """A function or class itself."""
        name = getattr(target, "__qualname__", type(target).__name__)
        if not label:
            module = getattr(target, "__module__", None) or "__main__"
            label = f"{module}:{name}"
        if not callable(target):
            raise InputError(f"{label} is neither a function nor a class.")
        try:
            pickled = cloudpickle.dumps(target)
        except Exception as error:
            raise InputError(
                f"{label} cannot be sent to the workers, as it uses something that cannot be pickled ({error}). "
                "Make that inside the function."
            ) from None
        return cls(
            label, module="", attribute=name, sources={}, pickled=pickled, signature=Signature.of(target)
        )

    @classmethod
    def find(cls, reference: str, folder: Path) -> "UserCode":
        """Bundle the code and try loading it. A path is relative to `folder`."""
        place, _, attribute = reference.rpartition(":")
        if not place or not all(part.isidentifier() for part in attribute.split(".")):
            raise InputError(f'"{reference}" must name a function or class too, as in my_method.py:fit.')
        label = f"{without_folders(place)}:{attribute}"
        path = (folder / Path(place).expanduser()).absolute()
        if place == "__main__" or _is_running_script(path):
            running = cls(label, module="__main__", attribute=attribute, sources={})
            return cls.of(running.load(), label)
        sources: dict[str, tuple[Path, bytes]] = {}
        if place.endswith(".py"):
            existing_file(folder, place)
            module = f"_user_{path.stem}".replace(".", "_")
            _bundle(module, path, path.parent, sources)
        else:
            module = place
            _bundle_top_level(place.partition(".")[0], folder.absolute(), sources)
        code = cls(label, module, attribute, sources)
        try:
            target = code.load()
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            raise InputError(f"{place} cannot be imported. {type(error).__name__}: {error}") from None
        if not callable(target):
            raise InputError(f"{reference} is neither a function nor a class.")
        return replace(code, signature=Signature.of(target))

    def with_files(self, names: Sequence[str], folder: Path) -> Self:
        """The code with other files that it depends on, whose paths are relative to `folder`."""
        paths = {without_folders(name): existing_file(folder, name) for name in names}
        listed = [(name, hashlib.sha256(path.read_bytes()).hexdigest()) for name, path in paths.items()]
        files = FileBundle.read([*(path for path, _ in self.sources.values()), *paths.values()])
        return replace(self, listed=tuple(listed), files=files)

    def among_its_files(self) -> contextlib.AbstractContextManager[Any]:
        """If this machine lacks the listed files, work in a copy of them."""
        if self.files and (home := self.files.located(self.files.home)) != self.files.home:
            return contextlib.chdir(home)
        return contextlib.nullcontext()

    def load(self) -> Any:
        if self.pickled:
            return _unpickled(self.pickled)
        sources = self.sources
        if self.files:
            sources = {name: (self.files.located(path), text) for name, (path, text) in sources.items()}
        _FINDER.offer(sources)
        with self.among_its_files(), contextlib.redirect_stdout(sys.stderr):  # stdout is for results
            module = importlib.import_module(self.module)
        try:
            return reduce(getattr, self.attribute.split("."), module)
        except AttributeError:
            names = [name for name in dir(module) if not name.startswith("_")]
            raise InputError(f"{self.label} does not exist. {suggest(self.attribute, names)}") from None

    def checksums(self) -> dict[str, str]:
        """The SHA-256 of the bundled files, or else of the installed file that defines the target."""
        if self.pickled:
            texts = [self.pickled]
        elif self.sources:
            texts = [text for _, text in self.sources.values()]
        else:
            package = sys.modules[self.module.partition(".")[0]]
            texts = [str(getattr(package, "__version__", "")).encode()]
            with contextlib.suppress(TypeError, OSError):
                texts.append(Path(inspect.getfile(self.load())).read_bytes())
        return {self.label: hashlib.sha256(b"\0".join(texts)).hexdigest()} | dict(self.listed)


def _is_running_script(path: Path) -> bool:
    """Importing such a file would start the run again."""
    script = getattr(sys.modules["__main__"], "__file__", None)
    return script is not None and Path(script).resolve() == path.resolve()


_unpickled = lru_cache(maxsize=64)(pickle.loads)


def _bundle(name: str, path: Path, root: Path, sources: dict[str, tuple[Path, bytes]]) -> None:
    """Add a file to `sources`, with all that it imports from `root`."""
    text = path.read_bytes()
    sources[name] = (path, text)
    with contextlib.suppress(SyntaxError, ValueError):  # importing it will report these
        for module in _imported_by(text):
            _bundle_top_level(module.partition(".")[0], root, sources)


def _imported_by(text: bytes) -> Iterator[str]:
    """The modules that this source imports by their absolute names."""
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module


def _bundle_top_level(name: str, root: Path, sources: dict[str, tuple[Path, bytes]]) -> None:
    """Bundle the module or package of that name in `root`, if there is one."""
    if name in sources or name == "qrbench" or name in sys.stdlib_module_names:
        return
    if (root / f"{name}.py").is_file():
        _bundle(name, root / f"{name}.py", root, sources)
    elif (root / name / "__init__.py").is_file():
        files = (root / name).rglob("*.py")
        # A package comes before its modules.
        for path in sorted(files, key=lambda path: (len(path.parts), path.stem != "__init__", path)):
            parts = path.relative_to(root).with_suffix("").parts
            _bundle(".".join(parts).removesuffix(".__init__"), path, root, sources)


class _Finder(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Serves bundled modules to `import`."""

    def __init__(self) -> None:
        self._sources: dict[str, tuple[Path, bytes]] = {}

    def offer(self, sources: dict[str, tuple[Path, bytes]]) -> None:
        if any(self._sources.get(name) != source for name, source in sources.items()):
            for name in sources:  # one has changed, and the others may hold parts of the old one
                sys.modules.pop(name, None)
            self._sources |= sources
        if sources and self not in sys.meta_path:
            sys.meta_path.insert(0, self)

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name not in self._sources:
            return None
        file = self._sources[name][0]
        locations = [str(file.parent)] if file.stem == "__init__" else None
        return importlib.util.spec_from_file_location(
            name, file, loader=self, submodule_search_locations=locations
        )

    def exec_module(self, module: ModuleType) -> None:
        path, text = self._sources[module.__name__]
        with global_streams(0):  # so that what a file draws as it loads is the same in every worker
            exec(compile(text, str(path), "exec"), module.__dict__)
        # joblib's processes cannot import this module, so what is sent to them must carry its code.
        for name in ("cloudpickle", "joblib.externals.cloudpickle"):  # joblib had a copy of its own until 1.6
            with contextlib.suppress(ImportError):
                importlib.import_module(name).register_pickle_by_value(module)


_FINDER = _Finder()
