"""The processes of distributed training.

Only the first, the leader, reads cells, runs a model's code and writes. It sends each stage, with
its examples, to the workers, and trains it together with them. Lightning's own launcher would
run the whole command once more in each process.
"""

import atexit
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import Any

import torch
import torch.distributed as dist
from lightning.fabric.plugins.environments import LightningEnvironment
from lightning.pytorch.strategies import DDPStrategy

from rul.errors import RulError
from rul.fitting import threads
from rul.fitting.ddp_workers import DdpWorkers, report_to_parent
from rul.fitting.devices import device_indices, device_kind, local_devices
from rul.fitting.launchers import ProcessRank, launched_rank, name_interface, name_meeting_point
from rul.fitting.progress import DivergedError
from rul.fitting.trainer_settings import TrainerSettings

Task = Callable[[], None]
Order = tuple[Task, int]  # with the most threads to carry it out on

# Workers wait for their next stage for as long as the leader reads, predicts or reports.
_IDLE_TIMEOUT = timedelta(days=30)
_MEETING_TIMEOUT = timedelta(minutes=5)
_PARTING_S = 30.0


class ExistingProcesses(LightningEnvironment):
    """Tells Lightning that the processes exist already, and which device is this one's."""

    def __init__(self, place: ProcessRank, device_position: int = 0) -> None:
        super().__init__()
        self.place, self.device_position = place, device_position

    @property
    def creates_processes_externally(self) -> bool:
        return True

    def local_rank(self) -> int:
        return self.device_position

    def node_rank(self) -> int:
        return self.place.rank // self.place.local_size

    # Lightning would work these out as if each machine had the same number of processes.
    def global_rank(self) -> int:
        return self.place.rank

    def world_size(self) -> int:
        return self.place.size

    def teardown(self) -> None:
        """Lightning would delete WORLD_SIZE, which the next job of a multirun needs."""


@dataclass
class _ProcessGroup:
    place: ProcessRank
    kind: str
    workers: DdpWorkers | None = None
    orders: Any = None

    @property
    def backend(self) -> str:
        # Windows has no NCCL.
        return "nccl" if self.kind == "cuda" and dist.is_nccl_available() else "gloo"

    def connect(self, store: Any) -> None:
        dist.init_process_group(
            self.backend, store=store, rank=self.place.rank, world_size=self.place.size
        )
        self.orders = dist.new_group(backend="gloo", timeout=_IDLE_TIMEOUT)

    def pass_on(self, order: Order | None = None) -> Order | None:
        """The leader's `order`, on every process."""
        message = [order]
        dist.broadcast_object_list(message, src=0, group=self.orders)
        return message[0]

    def follow(self) -> None:
        most_threads = torch.get_num_threads()
        while order := self.pass_on():
            task, leaders_threads = order
            torch.set_num_threads(min(leaders_threads, most_threads))
            # Every process sees the same loss, so the leader stops at the same epoch.
            with suppress(DivergedError):
                task()


_group: _ProcessGroup | None = None
_launch_failed = False


def is_shared(settings: TrainerSettings) -> bool:
    return _launched(settings) is not None or len(device_indices(settings)) > 1


def hardware(settings: TrainerSettings, shared: bool) -> dict[str, Any]:
    """The arguments that put Lightning's Trainer on this process's device."""
    place = _group.place if shared and _group else ProcessRank(0, 1, 0, 1)
    kind, devices = device_kind(settings), local_devices(settings, place)
    return {
        "accelerator": kind,
        "devices": len(devices) if kind == "cpu" else devices,
        "num_nodes": place.machines,
        "strategy": DDPStrategy() if shared else "auto",
        # Given even for one process, or Lightning would take over any Slurm job that it is in.
        "plugins": [ExistingProcesses(place, place.local_rank % len(devices))],
    }


@contextmanager
def joined(settings: TrainerSettings) -> Iterator[bool]:
    """Around a run: join the processes that torchrun or srun started, if any did.

    Yields whether this process is to carry out the run. The others have by then done their part.
    """
    launched = _launched(settings)
    if launched is None:
        yield True
        return
    group = _group or _join(launched, settings)
    if launched.rank:
        try:
            group.follow()
        except BaseException as error:
            _abandon()
            _explain_lost_peer(error)
            raise
    try:
        yield not launched.rank
    finally:
        if not launched.rank and _group is not None:
            group.pass_on(None)


def run_together(task: Task, settings: TrainerSettings) -> None:
    """Run `task` here, and a pickled copy of it on each worker. They stay for the next task."""
    global _group
    if _group and _group.workers:
        wanted = len(device_indices(settings)), device_kind(settings)
        if (_group.place.size, _group.kind) != wanted:
            dismiss()
    is_new, before = _group is None, torch.get_num_threads()
    if _group is None:
        size = len(device_indices(settings))
        _group = _ProcessGroup(ProcessRank(0, size, 0, size), device_kind(settings), DdpWorkers())
    group, workers = _group, _group.workers
    try:
        with workers.watched() if workers else nullcontext():
            if workers and is_new:
                name_interface(one_machine=True)
                workers.start(group.place.size, group.kind)
                group.connect(_store_in(workers.folder, group.place.size))
            if workers:
                share = threads.allowance().shared_by(group.place.size).threads
                torch.set_num_threads(min(share, before))
            group.pass_on((task, torch.get_num_threads()))
            task()
    except DivergedError:
        raise
    except BaseException as error:
        cause = workers.death(wait_s=2) if workers and isinstance(error, RuntimeError) else None
        # The workers may be in the middle of a step that this process will never take.
        _abandon()
        if cause:
            raise RulError(cause) from None
        _explain_lost_peer(error)
        raise
    finally:
        torch.set_num_threads(before)


@atexit.register
def dismiss() -> None:
    """Leave the group between tasks. Every process does so at once, as NCCL needs."""
    global _group
    if _group is None:
        return
    group, workers = _group, _group.workers
    with suppress(RuntimeError):
        if not (workers and workers.death()):
            if workers:
                group.pass_on(None)
            dist.destroy_process_group()
            _group = None
    if _group:
        _abandon()
    elif workers:
        workers.end(_PARTING_S)


def follow_parent() -> None:
    """The main function of one of `DdpWorkers`."""
    global _group
    folder, kind, rank, size = report_to_parent()
    _group = _ProcessGroup(ProcessRank(rank, size, rank, size), kind)
    try:
        _group.connect(_store_in(folder, size))
        _group.follow()
        dismiss()
    except BaseException as error:
        sys.excepthook(type(error), error, error.__traceback__)
        sys.stderr.flush()
        # No exit handler may wait for the others, and the leader looks out for this end.
        os._exit(1)
    os._exit(0)


def _abandon() -> None:
    """After a failure. NCCL's `destroy_process_group` would wait for processes that never come."""
    global _group, _launch_failed
    group, _group = _group, None
    if group is None:
        return
    _launch_failed = group.workers is None
    if group.workers:
        group.workers.end()
    if dist.is_initialized():
        with suppress(AttributeError, RuntimeError):  # torch calls it experimental
            dist.distributed_c10d._abort_process_group()
    if dist.is_initialized() and group.backend == "gloo":
        # Older versions of torch abort NCCL only. Gloo waits for no one.
        dist.destroy_process_group()


def _join(launched: ProcessRank, settings: TrainerSettings) -> _ProcessGroup:
    global _group
    if _launch_failed:
        raise RulError("the processes lost one another in an earlier job. Start them again.")
    if len(local_devices(settings, launched)) < launched.local_size:
        # Where Slurm hides each task's GPU from the others, NCCL cannot open it directly.
        os.environ.setdefault("NCCL_P2P_DISABLE", "1")
    name_meeting_point(launched)
    _group = group = _ProcessGroup(launched, device_kind(settings))
    try:
        meeting = dist.rendezvous("env://", launched.rank, launched.size, timeout=_MEETING_TIMEOUT)
        attempt = os.environ.get("TORCHELASTIC_RESTART_COUNT", "0")
        group.connect(dist.PrefixStore(f"rul {attempt}", next(meeting)[0]))
    except RuntimeError as error:
        _abandon()
        raise RulError(
            f"the {launched.size} processes did not meet at {os.environ['MASTER_ADDR']}:"
            f"{os.environ['MASTER_PORT']} ({str(error).strip().splitlines()[0][:200]}). Check that "
            "all run this command. Set MASTER_ADDR and MASTER_PORT to an address that all reach, "
            "and GLOO_SOCKET_IFNAME to the network interface that joins the machines."
        ) from None
    return group


def _explain_lost_peer(error: BaseException) -> None:
    if isinstance(error, RuntimeError) and "by peer" in str(error):
        raise RulError(
            "another process of the distributed training ended; its own output says why. "
            "Continue with resume=RUN."
        ) from None


def _store_in(folder: Path, size: int) -> Any:
    return dist.FileStore(str(folder / "rendezvous"), size)


def _launched(settings: TrainerSettings) -> ProcessRank | None:
    return launched_rank() if settings.strategy == "ddp" else None
