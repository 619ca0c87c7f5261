"""What torchrun and Slurm's srun tell the processes that they start."""

import os
import re
import socket
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

_ROUTES = Path("/proc/net/route")


@dataclass(frozen=True)
class ProcessRank:
    """Where a process stands among all of them, and among those of its machine."""

    rank: int
    size: int
    local_rank: int
    local_size: int
    machines: int = 1
    by_srun: bool = False


def launched_rank() -> ProcessRank | None:
    """None unless a launcher started this very command in several processes."""
    env = os.environ
    if "LOCAL_WORLD_SIZE" in env:
        names = "RANK", "WORLD_SIZE", "LOCAL_RANK", "LOCAL_WORLD_SIZE"
        rank, size, local_rank, local_size = (int(env[name]) for name in names)
        place = ProcessRank(rank, size, local_rank, local_size, max(size // local_size, 1))
    # srun sets this. SLURM_NTASKS is also set in a batch script, which is one process.
    elif "SLURM_STEP_NUM_TASKS" in env and not _in_slurm_shell():
        size = int(env["SLURM_STEP_NUM_TASKS"])
        rank, local_rank = int(env["SLURM_PROCID"]), int(env["SLURM_LOCALID"])
        counts = _tasks_by_node(size)
        local_size = counts[int(env.get("SLURM_NODEID", 0))]
        place = ProcessRank(rank, size, local_rank, local_size, len(counts), by_srun=True)
    else:
        return None
    return place if place.size > 1 else None


def name_meeting_point(place: ProcessRank) -> None:
    """Set what torch needs to find the other processes, where the user and the launcher did not."""
    env = os.environ
    one_machine = place.machines == 1
    # Lightning's SLURMEnvironment knows these too, but refuses `srun -n 4`.
    nodes = env.get("SLURM_STEP_NODELIST") or env.get("SLURM_NODELIST")
    env.setdefault("MASTER_ADDR", "127.0.0.1" if one_machine or not nodes else _first_node(nodes))
    job, step = (int(env.get(name, 0)) for name in ("SLURM_JOB_ID", "SLURM_STEP_ID"))
    env.setdefault("MASTER_PORT", str(15_000 + (job + 101 * step) % 10_000))
    name_interface(one_machine or env["MASTER_ADDR"] in ("127.0.0.1", "localhost"))


def name_interface(one_machine: bool) -> None:
    """Gloo listens at the address of the host's name, which on Debian and Ubuntu is a loopback."""
    if "GLOO_SOCKET_IFNAME" in os.environ:
        return
    present = [name for _, name in socket.if_nameindex()]
    if one_machine:
        wanted = ["lo", "lo0"]
    else:
        wanted = os.environ.get("NCCL_SOCKET_IFNAME", "").lstrip("=").split(",")
        wanted += [] if _host_name_is_reachable() else _default_routes()
    if name := next((name for name in wanted if name in present), None):
        os.environ["GLOO_SOCKET_IFNAME"] = name


def _in_slurm_shell() -> bool:
    """In `srun --pty bash` the variables count tasks that will never run this command.

    An srun given in that shell inherits the shell's marks, but its tasks have no terminal.
    """
    env = os.environ
    task = env.get("SLURM_TASK_PID")
    if task == str(os.getpid()):
        return False
    with suppress(OSError):
        return Path(f"/proc/{task}/fd/0").readlink().parent == Path("/dev/pts")
    marked = "SLURM_PTY_PORT" in env or env.get("SLURM_JOB_NAME") in ("bash", "interactive")
    return marked and env.get("SLURM_PROCID", "0") == "0"


def _tasks_by_node(size: int) -> list[int]:
    """Slurm writes 2, 2, 2 and 1 tasks as "2(x3),1"."""
    env = os.environ
    runs = re.findall(r"(\d+)(?:\(x(\d+)\))?", env.get("SLURM_STEP_TASKS_PER_NODE", ""))
    counts = [int(tasks) for tasks, nodes in runs for _ in range(int(nodes or 1))]
    machines = int(env.get("SLURM_STEP_NUM_NODES", 1))
    return counts or [-(-size // machines)] * machines


def _first_node(nodes: str) -> str:
    """Of a list such as "rack[1-2]gpu[07,09],big3"."""
    return re.sub(r"\[(\d+)[^]]*]", r"\1", nodes).split(",")[0]


def _host_name_is_reachable() -> bool:
    try:
        return not socket.gethostbyname(socket.gethostname()).startswith("127.")
    except OSError:
        return False


def _default_routes() -> list[str]:
    with suppress(OSError):
        rows = [line.split() for line in _ROUTES.read_text().splitlines()]
        return [row[0] for row in rows if row[1:2] == ["00000000"]]
    return []
