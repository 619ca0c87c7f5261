"""Letting `model=NAME` choose a user's model that has no YAML file."""

import sys
from collections.abc import Callable
from contextlib import nullcontext, suppress
from importlib.metadata import entry_points
from typing import Any, TypeVar

from hydra.core.config_store import ConfigStore
from hydra.errors import MissingConfigException
from pydantic_core import to_jsonable_python

from rul.errors import RulError
from rul.fitting.startup import heavy_imports
from rul.settings import Settings, own_code

T = TypeVar("T")

_offered: set[str] = set()


def with_own_models(compose: Callable[[], T]) -> T:
    """Call `compose`, and again each time that it missed a model which can be supplied."""
    # A class may have been defined anew since, as in a notebook.
    for name in list(_offered):
        _offered.remove(name)
        ConfigStore.instance().repo.get("model", {}).pop(f"{name}.yaml", None)
        with suppress(RulError):
            _offer(name)
    while True:
        try:
            return compose()
        except MissingConfigException as error:
            group, _, name = str(error.missing_cfg_file).rpartition("/")
            if group != "model" or name in _offered or not _offer(name):
                raise


def _offer(name: str) -> bool:
    """Give Hydra the model's default settings. A mere misspelling imports nothing."""
    installed = name in entry_points(group=own_code.ENTRY_POINTS).names
    if not (installed or own_code.allowed() or "rul.models.registry" in sys.modules):
        return False
    with nullcontext() if "rul.models.registry" in sys.modules else heavy_imports():
        from rul.models.registry import model_class, model_names

        if not own_code.allowed() and name not in model_names():
            return False
        defaults = _defaults(model_class(name).settings_class)
    features = {"features": defaults.pop("features")} if "features" in defaults else {}
    node = {"model": {"name": name} | defaults} | features
    ConfigStore.instance().store(name, node, group="model", package="_global_")
    _offered.add(name)
    return True


def _defaults(settings: type[Settings]) -> dict[str, Any]:
    """A setting without a default is null."""
    values = {}
    for name, field in settings.model_fields.items():
        kind = field.annotation
        if not field.is_required():
            values[name] = to_jsonable_python(field.get_default(call_default_factory=True))
        else:
            is_nested = isinstance(kind, type) and issubclass(kind, Settings)
            values[name] = _defaults(kind) if is_nested else None  # type: ignore[arg-type]
    return values
