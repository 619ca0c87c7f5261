"""Finding a model by name. Only classes registered in this package are ever built."""

import pkgutil
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

from rul.errors import RulError
from rul.models.contract import Model

ModelT = TypeVar("ModelT", bound=type[Model[Any]])

_CLASSES: dict[str, type[Model[Any]]] = {}


def register(model_class: ModelT) -> ModelT:
    """Class decorator. The class is found by the name of its module, or of its package."""
    _CLASSES[model_class.name] = model_class
    return model_class


def model_names() -> list[str]:
    for module in _modules().values():
        import_module(module)
    return sorted(_CLASSES)


def build_model(description: Mapping[str, Any]) -> Model[Any]:
    """An unfitted model from its `name` and its settings."""
    values = dict(description)
    name = str(values.pop("name", None))
    if module := _modules().get(name):
        import_module(module)
    if name not in _CLASSES:
        raise RulError(f"there is no model {name!r}. Choose from: {', '.join(model_names())}.")
    model_class = _CLASSES[name]
    return model_class(model_class.settings_class.parse(values, "model"))


def _modules() -> dict[str, str]:
    """Where each name may be defined: `<name>.py`, `<name>/model.py` or `baselines/<name>.py`."""
    here = Path(__file__).parent
    homes = {
        found.name: f"rul.models.{found.name}{'.model' if found.ispkg else ''}"
        for found in pkgutil.iter_modules([str(here)])
        if found.name != "baselines"
    }
    for found in pkgutil.iter_modules([str(here / "baselines")]):
        homes[found.name] = f"rul.models.baselines.{found.name}"
    return homes
