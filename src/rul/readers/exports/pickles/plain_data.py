"""Unpickling plain containers and NumPy values, and nothing else.

Even NumPy's own functions are not called with values from a file: a crafted dtype could make them
read memory. Each name that is allowed gets a stand-in, which only ever turns bytes into numbers.
"""

import pickle
import re
import struct
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from rul.errors import RulError
from rul.tabular import limits

_NUMPY = re.compile(r"numpy(\._?core\.(multiarray|numeric))?")
_TYPE_CODE = re.compile(r"[biufcMmUSO]\d{1,6}")
_TIME_UNITS = (b"D", b"h", b"m", b"s", b"ms", b"us", b"ns")
_DOUBLE = struct.Struct("<d").unpack


class _RefusedError(Exception):
    pass


class _Type:
    """In place of `numpy.dtype`."""

    __slots__ = ("code", "dtype")

    def __init__(self, code: Any, *_: Any) -> None:
        if not isinstance(code, str) or not _TYPE_CODE.fullmatch(code):
            raise _RefusedError(f"a NumPy value of the type {str(code)[:20]!r}")
        self.code = code
        self.dtype = np.dtype(code)

    def __setstate__(self, state: Any) -> None:
        order, unit = ">" if state[1] == ">" else "<", ""
        if self.code[0] in "Mm" and state[8][1][0] in _TIME_UNITS:
            unit = f"[{state[8][1][0].decode()}]"
        self.code = order + self.code.lstrip("<>") + unit
        self.dtype = np.dtype(self.code)


class _Array:
    """In place of `numpy.ndarray`; `plain` gives its values."""

    __slots__ = ("values",)

    def __init__(self, *_: Any) -> None:
        self.values: np.ndarray | list[Any] = []

    def __setstate__(self, state: Any) -> None:
        _, shape, kind, is_fortran, content = state
        is_list = isinstance(content, list)
        self.values = content if is_list else _array(content, kind, shape, "CF"[bool(is_fortran)])


def plain(value: Any) -> Any:
    """A value from `load_plain_data`, with a NumPy array as itself."""
    return value.values if isinstance(value, _Array) else value


def load_plain_data(path: Path) -> Any:
    limits.check_bytes(str(path), path.stat().st_size)
    try:
        with path.open("rb") as file:
            return _Unpickler(file).load()
    except _RefusedError as refusal:
        raise RulError(
            f"{path}: it holds {refusal}, and was not loaded: a pickle can run code, so only plain "
            "containers and NumPy values are read. If you trust it, load it in Python and give "
            "rul.read_cells a DataFrame, or save it as CSV."
        ) from None
    except OSError:
        raise
    except Exception as error:  # unpickling has no closed list of errors
        cause = str(error)[:100] or type(error).__name__
        raise RulError(
            f"{path}: it is cut short, damaged or no pickle ({cause}). Download or copy it again."
        ) from None


def _array(content: Any, kind: _Type, shape: Any, order: Any = "C", *_: Any) -> np.ndarray:
    if not isinstance(kind, _Type) or not isinstance(content, bytes | bytearray):
        raise ValueError("an array has no plain type or content")
    return np.frombuffer(content, kind.dtype).reshape(shape, order="F" if order == "F" else "C")


def _scalar(kind: _Type, content: Any) -> Any:
    if kind.code == "<f8":  # millions of these, since BatteryML stores lists of them
        return _DOUBLE(content)[0]
    if not content:
        return ""
    value = _array(content, kind, -1)[0]
    return value if value.dtype.kind in "Mm" else value.item()


def _latin_1(text: str, _: Any) -> bytes:
    """How protocols before 3 store bytes."""
    return str.encode(text, "latin-1")


_STAND_INS: dict[str, Callable[..., Any]] = {
    "numpy.dtype": _Type,
    "numpy.ndarray": _Array,
    "numpy._reconstruct": _Array,
    "numpy._frombuffer": _array,
    "numpy.scalar": _scalar,
    "_codecs.encode": _latin_1,
    "builtins.bytes": lambda: b"",
    "builtins.set": list,
    "builtins.frozenset": list,
    "collections.OrderedDict": lambda: {},
}


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Callable[..., Any]:
        home = "numpy" if _NUMPY.fullmatch(module) else module.replace("__builtin__", "builtins")
        if (stand_in := _STAND_INS.get(f"{home}.{name}")) is None:
            raise _RefusedError(f"{module}.{name}"[:100])
        # A pickle may set attributes on what it is handed, so that must not outlive the file.
        return lambda *arguments: stand_in(*arguments)
