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
    """Class decorator. The class must live in the module `rul.models.<its name>`."""
    _CLASSES[model_class.name] = model_class
    return model_class


def model_names() -> list[str]:
    for module in _modules():
        import_module(f"rul.models.{module}")
    return sorted(_CLASSES)


def build_model(description: Mapping[str, Any]) -> Model[Any]:
    """An unfitted model from its `name` and its settings."""
    values = dict(description)
    name = str(values.pop("name", None))
    if name in _modules():
        import_module(f"rul.models.{name}")
    if name not in _CLASSES:
        raise RulError(f"there is no model {name!r}. Choose from: {', '.join(model_names())}.")
    model_class = _CLASSES[name]
    return model_class(model_class.settings_class.parse(values, "model"))


def _modules() -> list[str]:
    return [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)])]
