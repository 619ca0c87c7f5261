"""Starting a command sooner."""

import gc
import os
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def heavy_imports() -> Iterator[None]:
    """Import torch and Lightning with the garbage collector paused, which saves about a third.

    What they create lives as long as the process, so it is then kept from the collector for good.
    """
    if "OMP_WAIT_POLICY" not in os.environ:
        # Read as torch loads. By default an idle thread spins thirty times as long, and on shared
        # cores it keeps the thread that it waits for from running.
        os.environ.setdefault("GOMP_SPINCOUNT", "10000")
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        # Cells are many small objects without cycles, which it would else scan again and again.
        gc.set_threshold(20_000)
        gc.enable()
