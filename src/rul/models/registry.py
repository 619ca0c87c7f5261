"""Finding a model by name.

A name is looked up in this package, among the classes of code that the user has imported, and in
the entry points of installed packages. It is never itself imported.
"""

import pkgutil
from collections.abc import Mapping
from importlib import import_module
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, TypeVar

from rul.errors import RulError
from rul.models.contract import Model
from rul.settings import own_code
from rul.settings.own_code import ENTRY_POINTS

ModelT = TypeVar("ModelT", bound=type[Model[Any]])

_CLASSES: dict[str, type[Model[Any]]] = {}


def register(model_class: ModelT) -> ModelT:
    """Class decorator. In this package, the class is found by its module's or package's name."""
    _CLASSES[model_class.name] = model_class
    return model_class


def model_names() -> list[str]:
    own_code.load_allowed()
    for module in _modules().values():
        import_module(module)
    return sorted({*_CLASSES, *entry_points(group=ENTRY_POINTS).names})


def model_class(name: str) -> type[Model[Any]]:
    own_code.load_allowed()
    if module := _modules().get(name):
        import_module(module)
    if name not in _CLASSES:
        _load_entry_point(name)
    if name not in _CLASSES:
        raise RulError(
            f"there is no model {name!r}. If it is your own, name its file with --import FILE (in "
            f"Python, import it first), or install its package. Known are: "
            f"{', '.join(model_names())}."
        )
    return _CLASSES[name]


def build_model(description: Mapping[str, Any]) -> Model[Any]:
    """An unfitted model from its `name` and its settings."""
    values = dict(description)
    found = model_class(str(values.pop("name", None)))
    return found(found.settings_class.parse(values, "model"))


def _load_entry_point(name: str) -> None:
    for entry in entry_points(group=ENTRY_POINTS, name=name):
        try:
            loaded = entry.load()
        except Exception as error:
            raise RulError(
                f"the installed model {name} ({entry.value}) cannot be imported: "
                f"{own_code.explained(error)}. Install its package again."
            ) from None
        if isinstance(loaded, type) and issubclass(loaded, Model):
            register(loaded)
        if name not in _CLASSES:
            raise RulError(
                f"the entry point {name} = {entry.value} gives no model whose name is {name}. "
                "Make the two names agree."
            )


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
