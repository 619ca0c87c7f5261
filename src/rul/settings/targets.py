"""Objects that a config names by `_target_`, as Hydra builds them."""

import inspect
from collections.abc import Iterator, Mapping
from pkgutil import resolve_name
from typing import Any

from rul.errors import RulError
from rul.settings import own_code
from rul.settings.dotted_keys import nearest

TARGET = "_target_"
Spec = Mapping[str, Any]


def located(spec: Spec, key: str, base: type) -> Any:
    """The subclass of `base`, or the function, that the config names at `key`."""
    name = spec.get(TARGET)
    if not isinstance(name, str):
        raise RulError(f"{key}: it names no class. Add {key}.{TARGET}=MODULE.CLASS.")
    own_code.load_allowed()
    try:
        found = resolve_name(name)
    except Exception as error:
        raise RulError(
            f"{key}.{TARGET}={name}: {own_code.explained(error)}. Check the name; a file of your "
            "own needs --import FILE."
        ) from None
    if not (issubclass(found, base) if isinstance(found, type) else inspect.isfunction(found)):
        raise RulError(
            f"{key}.{TARGET}={name}: it is no {base.__module__}.{base.__name__}. Name one that is."
        )
    parameters = inspect.signature(found).parameters
    if not any(one.kind == one.VAR_KEYWORD for one in parameters.values()):
        for given in spec:
            if given not in parameters and not given.startswith("_"):
                close = nearest(given, parameters)
                raise RulError(
                    f"{key}.{given}: {name} takes no such argument. "
                    + (f"Did you mean {key}.{close}?" if close else "Leave it out.")
                )
    return found


def build(spec: Spec, key: str, base: type, *arguments: Any, **defaults: Any) -> Any:
    """Of `defaults`, those are passed that the target takes and the config does not give."""
    from hydra.utils import instantiate

    parameters = inspect.signature(located(spec, key, base)).parameters
    taken = {
        name: value
        for name, value in defaults.items()
        if name in parameters and spec.get(name) is None
    }
    try:
        return instantiate(dict(spec), _partial_=True, _convert_="all")(*arguments, **taken)
    except Exception as error:
        cause = " ".join(str(error).split()[:60]).rstrip(".")
        raise RulError(f"{key}: {spec[TARGET]} cannot be made: {cause}. Correct it.") from None


def targets_in(values: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """Every `_target_` of a config, however deep, as its dotted key and its value."""
    if isinstance(values, Mapping | list):
        for name, value in values.items() if isinstance(values, Mapping) else enumerate(values):
            if name == TARGET:
                yield f"{key}{name}", value
            else:
                yield from targets_in(value, f"{key}{name}.")
