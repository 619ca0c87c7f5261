"""Preparing a cell's features once for the many models of a sweep."""

import io
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import deepcopy
from functools import wraps
from typing import Any, ParamSpec, TypeVar
from weakref import WeakKeyDictionary

from rul.cells import Cell

Arguments = ParamSpec("Arguments")
Features = TypeVar("Features")

_KEPT: WeakKeyDictionary[Cell, dict[bytes, Any]] = WeakKeyDictionary()
_recording = False


@contextmanager
def remembering() -> Iterator[None]:
    """What is prepared in here is kept for as long as its cell lives. Nothing else is."""
    global _recording
    _recording = True
    try:
        yield
    finally:
        _recording = False


def remembered(prepare: Callable[Arguments, Features]) -> Callable[Arguments, Features]:
    """For a function of one cell and small arguments, that depends on nothing else."""

    @wraps(prepare)
    def recall(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Features:
        cell = next(one for one in (*args, *kwargs.values()) if isinstance(one, Cell))
        if not _recording and cell not in _KEPT:
            return prepare(*args, **kwargs)
        others = [one for one in args if one is not cell]
        key = _key(prepare.__qualname__, others, kwargs)
        kept = _KEPT.setdefault(cell, {})
        if key not in kept:
            if not _recording:
                return prepare(*args, **kwargs)
            kept[key] = prepare(*args, **kwargs)
        return deepcopy(kept[key])

    return recall


def _key(*values: Any) -> bytes:
    """Equal values give equal bytes, whichever of their parts are one object."""
    buffer = io.BytesIO()
    pickler = pickle.Pickler(buffer)
    pickler.fast = True
    pickler.dump(values)
    return buffer.getvalue()
