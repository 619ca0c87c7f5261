"""Worker processes that each take trials until none is left."""

import multiprocessing
import os
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Sequence
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any

import torch

from rul.errors import RulError
from rul.fitting.threads import Allowance, allowance, limited
from rul.sweeps.gpu_faults import CorruptCudaContextError, DeviceFaultError

Work = Callable[[int], None]

_REPORTED = 3  # the status of a worker that has sent its error to the parent
_RETIRED = 4


def run_workers(work: Work, devices: Sequence[int], tasks: int) -> list[int]:
    """Call `work(device)` in a process for each device, or each task if those are fewer.

    One that dies is replaced. One that raises `DeviceFaultError` is not, and the others get
    another turn at what it has left. Gives the devices whose workers had no such fault.
    """
    in_use = list(devices)
    while in_use and (retired := _run_round(work, in_use[:tasks], max_restarts=2 * tasks)):
        for device in retired:
            in_use.remove(device)
    return in_use


def _run_round(work: Work, devices: Sequence[int], max_restarts: int) -> list[int]:
    """On Linux the workers are forked, and so share this process's imports, cells and features."""
    can_fork = sys.platform == "linux" and not torch.cuda.is_initialized()
    context: Any = multiprocessing.get_context("fork" if can_fork else "spawn")
    threads = allowance().shared_by(len(devices))
    reports, reporter = context.Pipe(duplex=False)
    running: dict[BaseProcess, int] = {}
    retired, failure = [], None

    def start(device: int) -> None:
        process = context.Process(target=_worker_main, args=(work, device, threads, reporter))
        process.start()
        running[process] = device

    try:
        for device in devices:
            start(device)
        while running:
            ended = wait([process.sentinel for process in running])
            for process in [process for process in running if process.sentinel in ended]:
                process.join()
                device = running.pop(process)
                if reports.poll():
                    failure = reports.recv()
                if process.exitcode == _RETIRED:
                    retired.append(device)
                if process.exitcode in (0, _REPORTED, _RETIRED):
                    continue
                if max_restarts:
                    max_restarts -= 1
                    start(device)
                else:
                    failure = "the sweep's workers keep dying. Check the free memory."
    finally:
        for process in running:
            process.kill()
            process.join()
    if failure:
        raise RulError(failure)
    return retired


def _worker_main(work: Work, device: int, threads: Allowance, reporter: Connection) -> None:
    """The main thread only watches the parent, so that no worker outlives a killed sweep.

    A new thread also gets an OpenMP pool of its own; the parent's does not survive a fork.
    """
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_work, args=(work, device, threads, reporter), daemon=True).start()
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


def _work(work: Work, device: int, threads: Allowance, reporter: Connection) -> None:
    status = 1
    try:
        with limited(threads):
            work(device)
        status = 0
    except CorruptCudaContextError:
        pass  # it is replaced, as one that died
    except DeviceFaultError as fault:
        print(fault, file=sys.stderr)
        status = _RETIRED
    except Exception as error:
        if not isinstance(error, RulError | OSError):
            traceback.print_exc()
        reporter.send(str(error)[:2000] or repr(error))
        status = _REPORTED
    finally:
        try:
            sys.stdout.flush()
            sys.stderr.flush()
        finally:
            os._exit(status)
