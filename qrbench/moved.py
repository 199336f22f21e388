"""The modules that released pickles name, and where their classes are now."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_COVARIANCES = "model.inference.covariances"

# For each module that is gone, its classes as "module:class", both under qrbench.
MOVED: dict[str, dict[str, str]] = {
    "qrbench.model.errors": {},
    "qrbench.model.errors.covariances": {
        "Sandwiches": f"{_COVARIANCES}:Sandwiches",
        "Spreads": f"{_COVARIANCES}:Spreads",
    },
    "qrbench.model.errors.inference": {"Inference": "model.inference.inference:Inference"},
    "qrbench.model.errors.uncertainty": {"Uncertainty": "model.inference.uncertainty:Uncertainty"},
    "qrbench.model.fitted": {
        "Estimate": "methods.estimate:Estimate",
        "Glimpse": "model.samples:PlotSample",
        "InSample": "model.samples:InSample",
    },
    "qrbench.model.inference.additive": {"_Apart": f"{_COVARIANCES}:PerTauCovariance"},
    "qrbench.model.inference.infer": {
        "Inference": "model.inference.inference:Inference",
        "_OneBlock": "model.released:OneBlock",
    },
    "qrbench.model.scaling": {"Scaling": "data.scaling:Scaling"},
}


class _OldPaths:
    """An importer of last resort, which makes a module that is gone from the classes that it had."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name not in MOVED:
            return None
        return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        for old_name, target in MOVED[module.__name__].items():
            home, name = target.split(":")
            setattr(module, old_name, getattr(import_module(f"qrbench.{home}"), name))


sys.meta_path.append(_OldPaths())
