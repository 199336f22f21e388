"""The modules that released pickles name, and where their classes are now."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    "qrbench.model.errors": "qrbench.model.inference",
    "qrbench.model.errors.covariances": "qrbench.model.inference.covariances",
    "qrbench.model.errors.inference": "qrbench.model.inference.infer",
    "qrbench.model.errors.uncertainty": "qrbench.model.inference.uncertainty",
    "qrbench.model.scaling": "qrbench.data.scaling",
}


class _OldPaths:
    """An importer of last resort, which gives an old path the names of its new module."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self, is_package=True) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        new = import_module(MOVED[module.__name__])
        vars(module).update(
            {
                name: value
                for name, value in vars(new).items()
                if not (name.startswith("__") or isinstance(value, ModuleType))
            }
        )


sys.meta_path.append(_OldPaths())
