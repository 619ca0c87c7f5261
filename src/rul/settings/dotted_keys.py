"""Nested mappings, such as configs, by their dotted keys."""

import copy
from collections.abc import Mapping
from typing import Any


def flattened(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in values.items():
        key = f"{prefix}{name}"
        flat |= flattened(value, f"{key}.") if isinstance(value, Mapping) else {key: value}
    return flat


def assigned(values: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of `values` in which each dotted key of `changes` is set."""
    changed = copy.deepcopy(dict(values))
    for key, value in changes.items():
        *parents, name = key.split(".")
        node = changed
        for parent in parents:
            node = node.setdefault(parent, {})
        node[name] = value
    return changed


def differing(*configs: Mapping[str, Any]) -> list[str]:
    """The dotted keys on which the configs disagree; a missing key counts as null."""
    first, *others = flat = [flattened(config) for config in configs]
    keys = dict.fromkeys(key for one in flat for key in one)
    return [key for key in keys if any(other.get(key) != first.get(key) for other in others)]
