"""Failures that the user can mend."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
# The top-level modules of the libraries that the light install leaves out.
FULL_INSTALL_ONLY = (
    *("hydra", "lightning", "omegaconf", "optuna", "pywt", "requests"),
    *("sklearn", "sqlalchemy", "threadpoolctl", "torch", "wandb"),
)


class RulError(Exception):
    """Bad input. The message names the file or setting, the cause and the remedy."""


@contextmanager
def explained_missing_library() -> Iterator[None]:
    try:
        yield
    except ModuleNotFoundError as error:
        if error.name not in FULL_INSTALL_ONLY:
            raise
        raise RulError(
            f"this needs the full install of rul ({error.name} is missing). "
            "In the clone, run: pip install ."
        ) from None


@contextmanager
def exit_on_user_error() -> Iterator[None]:
    """End a command with one message and a non-zero status, in place of a traceback."""
    try:
        with explained_missing_library():
            yield
    except RulError as error:
        print(f"error: {error}", file=sys.stderr)
        raise SystemExit(1) from None
    except BrokenPipeError:
        # The reader, such as `head`, has seen enough. Python would complain again at its exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise SystemExit(141) from None
    except OSError as error:
        where = "" if error.filename is None else f"{error.filename}: "
        if error.errno in _NO_ROOM:
            message = f"{os.strerror(error.errno)}. Free some space, or write to another disk."
        elif where:
            message = f"{error.strerror}. Check the path, its permissions and the free space."
        else:
            raise
        print(f"error: {where}{message}", file=sys.stderr)
        raise SystemExit(1) from None
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        raise SystemExit(130) from None
