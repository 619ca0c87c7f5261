"""Importing the files and modules that the user names with --import.

They are named by the command, never by a config or a saved model.
"""

import json
import os
import sys
import traceback
from collections.abc import Iterable
from importlib import import_module
from pathlib import Path
from types import ModuleType

from rul.errors import RulError

ENTRY_POINTS = "rul.models"

# In the environment, so that a sweep's workers and a launcher's jobs import the same.
_VARIABLE = "RUL_IMPORTS"


def allow(sources: Iterable[str]) -> None:
    """Have `load_allowed` import these, here and in the processes that this one starts."""
    whole = [str(Path(one).expanduser().resolve()) if _is_file(one) else one for one in sources]
    os.environ[_VARIABLE] = json.dumps(whole)


def allowed() -> list[str]:
    return list(json.loads(os.environ.get(_VARIABLE, "[]")))


def flags() -> list[str]:
    """The words with which another command imports the same."""
    return [word for source in allowed() for word in ("--import", source)]


def load_allowed() -> list[ModuleType]:
    return [load(source) for source in allowed()]


def load(source: str | os.PathLike[str]) -> ModuleType:
    """Import a file or a module under its own name, by which DDP's processes can find it too."""
    source = os.fspath(source)
    path = Path(source).expanduser().resolve() if _is_file(source) else None
    folder, name = _importable(path) if path else (Path.cwd(), source)
    # Last, so that the user's files hide no library.
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
    try:
        module = import_module(name)
    except Exception as error:
        raise RulError(
            f"{source}: it cannot be imported: {explained(error)}. Correct it."
        ) from None
    if path and Path(getattr(module, "__file__", None) or "").resolve() != path:
        raise RulError(f"{path}: another module is already called {name}. Rename your file.")
    return module


def explained(error: Exception) -> str:
    """An error of an import in one line, with the place in the imported code that raised it."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if frame.name == "<module>"]
    where = f" ({Path(own[0].filename).name}, line {own[0].lineno})" if own else ""
    return f"{type(error).__name__}: {' '.join(str(error).split()).rstrip('.')}{where}"


def _is_file(source: str) -> bool:
    return source.endswith(".py") or "/" in source or os.sep in source


def _importable(path: Path) -> tuple[Path, str]:
    """The folder to search, and the file's module name from there."""
    if not path.is_file() or path.suffix != ".py":
        raise RulError(f"{path}: there is no such Python file. Name a .py file, or a module.")
    if "." in path.stem:
        raise RulError(f"{path}: Python imports no file with a further dot in its name. Rename it.")
    folder, names = path.parent, [] if path.stem == "__init__" else [path.stem]
    while (folder / "__init__.py").is_file() and folder != folder.parent:
        folder, names = folder.parent, [folder.name, *names]
    return folder, ".".join(names)
