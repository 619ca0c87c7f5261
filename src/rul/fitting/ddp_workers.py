"""The further processes of distributed training, where no launcher has started them."""

import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_PROGRAM = (
    "from rul.fitting.startup import heavy_imports\n"
    "with heavy_imports(): from rul.fitting.ranks import follow_parent\n"
    "follow_parent()"
)
_POLL_S = 0.1
# How long the leader has to notice a dead worker by itself, and to end in good order.
_GRACE_S = 15.0


class DdpWorkers:
    """Processes of rank 1 and up. They meet the leader in `folder`, and write their logs there."""

    def __init__(self) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="rul-ranks-"))
        self.processes: list[subprocess.Popen[bytes]] = []

    def start(self, size: int, kind: str) -> None:
        for rank in range(1, size):
            with (self.folder / f"{rank}.log").open("wb") as log:
                process = subprocess.Popen(
                    [sys.executable, "-P", "-c", _PROGRAM, self.folder, kind, str(rank), str(size)],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=log,
                    env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
                    # Ctrl-C is for the leader, which then ends the workers.
                    start_new_session=True,
                )
            self.processes.append(process)
        if not all(process.stdout and process.stdout.read(1) for process in self.processes):
            raise RuntimeError("a process of distributed training did not start")

    def death(self, wait_s: float = 0.0) -> str | None:
        """What to tell the user, if a worker has ended or does so within `wait_s`."""
        deadline_s = time.monotonic() + wait_s
        while True:
            for rank, process in enumerate(self.processes, start=1):
                if (status := process.poll()) is not None:
                    log = (self.folder / f"{rank}.log").read_text(errors="replace").strip()
                    return (
                        f"process {rank} of the distributed training ended with status {status}"
                        f"{': ' + log.splitlines()[-1] if log else ''}. "
                        "Check the free memory, then continue with resume=RUN."
                    )
            if time.monotonic() >= deadline_s:
                return None
            time.sleep(_POLL_S)

    @contextmanager
    def watched(self) -> Iterator[None]:
        """NCCL reports no dead peer: the leader would wait for it, where no exception can reach it.

        So this ends the whole process. The last checkpoint is there to resume from.
        """
        over = threading.Event()

        def watch() -> None:
            while not over.wait(_POLL_S):
                if (cause := self.death()) and not over.wait(_GRACE_S):
                    try:
                        print(f"error: {cause}", file=sys.stderr, flush=True)
                        self.end()
                    finally:
                        os._exit(1)

        watcher = threading.Thread(target=watch, daemon=True)
        watcher.start()
        try:
            yield
        finally:
            over.set()
            watcher.join()

    def end(self, wait_s: float = 0.0) -> None:
        """Kill those that have not ended within `wait_s`."""
        deadline_s = time.monotonic() + wait_s
        for process in self.processes:
            with suppress(subprocess.TimeoutExpired):
                process.wait(max(deadline_s - time.monotonic(), 0))
            process.kill()
            process.communicate()
        shutil.rmtree(self.folder, ignore_errors=True)


def report_to_parent() -> tuple[Path, str, int, int]:
    """In a worker: say that it has started, and give its folder, device kind, rank and size."""
    folder, kind, rank, size = sys.argv[1:]

    def end_with_parent() -> None:
        os.read(0, 1)
        shutil.rmtree(folder, ignore_errors=True)
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()
    os.write(1, b"\n")
    os.dup2(2, 1)
    return Path(folder), kind, int(rank), int(size)
