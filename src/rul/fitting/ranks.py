"""The processes of distributed training.

Only the first, the leader, reads cells, runs a model's code and writes. It sends each stage, with
its examples, to the followers, and trains it together with them. Lightning's own launcher would
run the whole command once more in each process.
"""

import atexit
import os
import shutil
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import timedelta
from pathlib import Path
from typing import Any

import torch
import torch.distributed as dist
from lightning.fabric.plugins.environments import LightningEnvironment, SLURMEnvironment

from rul.errors import RulError
from rul.fitting.devices import device_indices, device_kind
from rul.fitting.progress import DivergedError
from rul.fitting.trainer_settings import TrainerSettings

Task = Callable[[], None]

# Followers wait for their next stage for as long as the leader reads, predicts or reports.
_IDLE_TIMEOUT = timedelta(days=30)
_FOLLOWER = (
    "from rul.fitting.startup import heavy_imports\n"
    "with heavy_imports(): from rul.fitting.ranks import follow_parent\n"
    "follow_parent()"
)


@dataclass(frozen=True)
class Place:
    """Where a process stands among all of them, and among those of its machine."""

    rank: int
    size: int
    local_rank: int
    local_size: int


class Placed(LightningEnvironment):
    """Tells Lightning that the processes exist already."""

    def __init__(self, place: Place) -> None:
        super().__init__()
        self.place = place

    @property
    def creates_processes_externally(self) -> bool:
        return True

    def local_rank(self) -> int:
        return self.place.local_rank

    def node_rank(self) -> int:
        return self.place.rank // self.place.local_size

    def teardown(self) -> None:
        """Lightning would delete WORLD_SIZE, which the next job of a multirun needs."""


@dataclass
class _Team:
    place: Place
    kind: str
    orders: Any = None
    folder: Path | None = None
    followers: list[subprocess.Popen[bytes]] = field(default_factory=list)

    def connect(self, **rendezvous: Any) -> None:
        backend = "nccl" if self.kind == "cuda" else "gloo"
        dist.init_process_group(
            backend, rank=self.place.rank, world_size=self.place.size, **rendezvous
        )
        self.orders = dist.new_group(backend="gloo", timeout=_IDLE_TIMEOUT)

    def pass_on(self, task: Task | None = None) -> Task | None:
        """The leader's `task`, on every process."""
        message = [task]
        dist.broadcast_object_list(message, src=0, group=self.orders)
        return message[0]

    def follow(self) -> None:
        while task := self.pass_on():
            # Every process sees the same loss, so the leader stops at the same epoch.
            with suppress(DivergedError):
                task()


_team: _Team | None = None


def place() -> Place:
    """Of this process, while it trains a shared stage."""
    assert _team is not None
    return _team.place


def is_shared(settings: TrainerSettings) -> bool:
    return _launched_place(settings) is not None or len(device_indices(settings)) > 1


@contextmanager
def joined(settings: TrainerSettings) -> Iterator[bool]:
    """Around a run: join the processes that torchrun or srun started, if any did.

    Yields whether this process is to carry out the run. The others have by then done their part.
    """
    global _team
    launched = _launched_place(settings)
    if launched is None:
        yield True
        return
    if settings.devices != "auto" and len(device_indices(settings)) != launched.local_size:
        raise RulError(
            f"trainer.devices={settings.devices}, but {launched.local_size} process(es) were "
            "started on this machine. Make them agree, or use trainer.devices=auto."
        )
    if _team is None:
        if "MASTER_ADDR" not in os.environ:
            slurm = SLURMEnvironment()
            os.environ.update(MASTER_ADDR=slurm.main_address, MASTER_PORT=str(slurm.main_port))
        _team = _Team(launched, device_kind(settings))
        _team.connect(init_method="env://")
    if launched.rank:
        _team.follow()
    try:
        yield not launched.rank
    finally:
        if not launched.rank and _team is not None:
            _team.pass_on(None)


def run_together(task: Task, settings: TrainerSettings) -> None:
    """Run `task` here, and a pickled copy of it on each follower. They stay for the next task."""
    threads = torch.get_num_threads()
    wanted = len(device_indices(settings)), device_kind(settings)
    if _team and _team.followers and (_team.place.size, _team.kind) != wanted:
        dismiss()
    try:
        team = _team or _start_followers(settings)
        if team.followers:
            torch.set_num_threads(max(threads // team.place.size, 1))
        team.pass_on(task)
        task()
    except DivergedError:
        raise
    except BaseException as error:
        cause = _dead_follower() if isinstance(error, RuntimeError) else None
        # The followers may be in the middle of a step that this process will never take.
        dismiss()
        if cause:
            raise RulError(cause) from None
        raise
    finally:
        torch.set_num_threads(threads)


@atexit.register
def dismiss() -> None:
    """End the followers that this process started, and leave the group."""
    global _team
    team, _team = _team, None
    if team is None:
        return
    for follower in team.followers:
        follower.kill()
        follower.communicate()
    if dist.is_initialized():
        dist.destroy_process_group()
    if team.folder:
        shutil.rmtree(team.folder, ignore_errors=True)


def follow_parent() -> None:
    """The life of a follower that `_start_followers` started."""
    global _team
    folder, kind, (rank, size, threads) = Path(sys.argv[1]), sys.argv[2], map(int, sys.argv[3:])

    def end_with_parent() -> None:
        os.read(0, 1)
        shutil.rmtree(folder, ignore_errors=True)
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()
    torch.set_num_threads(threads)
    os.write(1, b"\n")
    os.dup2(2, 1)
    _team = _Team(Place(rank, size, rank, size), kind)
    _team.connect(init_method=_meeting_point(folder))
    _team.follow()


def _start_followers(settings: TrainerSettings) -> _Team:
    global _team
    size, kind = len(device_indices(settings)), device_kind(settings)
    folder = Path(tempfile.mkdtemp(prefix="rul-ranks-"))
    _team = team = _Team(Place(0, size, 0, size), kind, folder=folder)
    if sys.platform == "linux":
        # They share one machine, so nothing need listen on its network.
        os.environ.setdefault("GLOO_SOCKET_IFNAME", "lo")
    threads = max(torch.get_num_threads() // size, 1)
    for rank in range(1, size):
        with (folder / f"{rank}.log").open("wb") as log:
            team.followers.append(
                subprocess.Popen(
                    [sys.executable, "-P", "-c", _FOLLOWER]
                    + [str(word) for word in (folder, kind, rank, size, threads)],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=log,
                    env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
                    # Ctrl-C is for the leader, which then ends the followers.
                    start_new_session=True,
                )
            )
    # Waiting for a follower that died in its imports would otherwise take half an hour.
    if not all(follower.stdout and follower.stdout.read(1) for follower in team.followers):
        raise RuntimeError("a process of distributed training did not start")
    team.connect(init_method=_meeting_point(folder))
    return team


def _meeting_point(folder: Path) -> str:
    return f"file://{folder / 'rendezvous'}"


def _dead_follower() -> str | None:
    if _team is None or _team.folder is None:
        return None
    for rank, follower in enumerate(_team.followers, start=1):
        with suppress(subprocess.TimeoutExpired):
            status = follower.wait(timeout=2)
            log = (_team.folder / f"{rank}.log").read_text(errors="replace").strip()
            return (
                f"process {rank} of the distributed training ended with status {status}"
                f"{': ' + log.splitlines()[-1] if log else ''}. "
                "Check the free memory, then continue with resume=RUN."
            )
    return None


def _launched_place(settings: TrainerSettings) -> Place | None:
    env = os.environ
    if settings.strategy != "ddp":
        return None
    if "LOCAL_WORLD_SIZE" in env:
        names = "RANK", "WORLD_SIZE", "LOCAL_RANK", "LOCAL_WORLD_SIZE"
        launched = Place(*(int(env[name]) for name in names))
    elif "SLURM_STEP_NUM_TASKS" in env:
        # srun sets this. SLURM_NTASKS is also set in a batch script, which is one process.
        size, nodes = int(env["SLURM_STEP_NUM_TASKS"]), int(env["SLURM_STEP_NUM_NODES"])
        launched = Place(int(env["SLURM_PROCID"]), size, int(env["SLURM_LOCALID"]), size // nodes)
    else:
        return None
    return launched if launched.size > 1 else None
