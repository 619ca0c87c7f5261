"""Failures that the user can mend."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class RulError(Exception):
    """Bad input. The message names the file or setting, the cause and the remedy."""


@contextmanager
def exit_on_user_error() -> Iterator[None]:
    """End a command with one message and a non-zero status, in place of a traceback."""
    try:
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
