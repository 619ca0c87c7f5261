"""Failures that the user can mend."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager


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
        if error.filename is None:
            raise
        print(
            f"error: {error.filename}: {error.strerror}. "
            "Check the path, its permissions and the free space.",
            file=sys.stderr,
        )
        raise SystemExit(1) from None
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        raise SystemExit(130) from None
