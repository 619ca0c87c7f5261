"""Slurm, GPUs and NCCL by their stand-ins: variables, device counts and recorded calls."""

import os
import signal
import socket
import subprocess
import sys
import time
from datetime import timedelta
from unittest.mock import patch

import lightning as L
import pytest
import torch
import torch.distributed as dist

from rul.errors import RulError
from rul.fitting import ddp_workers, launchers, ranks
from rul.fitting.devices import device_indices
from rul.fitting.launchers import ProcessRank, launched_rank, name_meeting_point
from rul.fitting.trainer_settings import TrainerSettings
from tests.interruptions import eventually, is_alive, linux_only

GPUS = TrainerSettings(accelerator="gpu", devices="auto", strategy="ddp")
SRUN = {
    "SLURM_NTASKS": "4",
    "SLURM_STEP_NUM_TASKS": "4",
    "SLURM_STEP_NUM_NODES": "1",
    "SLURM_STEP_TASKS_PER_NODE": "4",
    "SLURM_NODEID": "0",
    "SLURM_PROCID": "0",
    "SLURM_LOCALID": "0",
}


@pytest.fixture(autouse=True)
def own_state(monkeypatch):
    monkeypatch.setattr(ranks, "_group", None)
    monkeypatch.setattr(ranks, "_launch_failed", False)
    monkeypatch.setattr("lightning.pytorch.utilities.rank_zero_only.rank", 0)
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("SLURM", "GLOO", "MASTER"))}
    with patch.dict(os.environ, kept, clear=True):
        yield


def with_gpus(monkeypatch, count):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: count)


def test_machines_may_hold_unequal_numbers_of_tasks():
    os.environ.update(SRUN, SLURM_STEP_NUM_TASKS="7", SLURM_STEP_TASKS_PER_NODE="2(x3),1")
    os.environ.update(SLURM_PROCID="6", SLURM_NODEID="3")
    assert launched_rank() == ProcessRank(6, 7, 0, 1, machines=4, by_srun=True)
    os.environ.update(SLURM_PROCID="5", SLURM_NODEID="2", SLURM_LOCALID="1")
    assert launched_rank() == ProcessRank(5, 7, 1, 2, machines=4, by_srun=True)


@pytest.mark.parametrize(
    ("nodes", "first"),
    [("gpu[07-09,12]", "gpu07"), ("a,b[1-2]", "a"), ("rack[1-2]gpu[3,4],big", "rack1gpu3")],
)
def test_the_processes_meet_on_the_first_machine_of_the_step(nodes, first):
    os.environ.update(SRUN, SLURM_STEP_NODELIST=nodes, SLURM_NODELIST="other", SLURM_JOB_ID="21234")
    os.environ["GLOO_SOCKET_IFNAME"] = "mine"
    name_meeting_point(ProcessRank(0, 4, 0, 2, machines=2))
    assert (os.environ["MASTER_ADDR"], os.environ["MASTER_PORT"]) == (first, "16234")
    assert os.environ["GLOO_SOCKET_IFNAME"] == "mine"


@linux_only
def test_a_shell_of_srun_is_one_process_but_an_srun_inside_it_is_many():
    os.environ.update(SRUN, SLURM_PTY_PORT="40405", SLURM_JOB_NAME="bash")
    assert launched_rank() is None
    ends = os.openpty()
    for stdin, expected in (
        (ends[1], None),
        (subprocess.PIPE, ProcessRank(0, 4, 0, 4, by_srun=True)),
    ):
        with subprocess.Popen(["cat"], stdin=stdin) as task:
            os.environ["SLURM_TASK_PID"] = str(task.pid)
            place = launched_rank()
            task.kill()
        assert place == expected
    for end in ends:
        os.close(end)


@pytest.mark.parametrize(
    ("own_address", "for_nccl", "expected"),
    [("127.0.1.1", "", "eth1"), ("10.0.0.2", "", None), ("10.0.0.2", "=ib0", "ib0")],
)
def test_gloo_is_given_an_interface_that_other_machines_reach(
    tmp_path, monkeypatch, own_address, for_nccl, expected
):
    (tmp_path / "route").write_text("Iface\tDestination\nib0\t0000000A\neth1\t00000000\n")
    monkeypatch.setattr(launchers, "_ROUTES", tmp_path / "route")
    monkeypatch.setattr(socket, "gethostbyname", lambda name: own_address)
    monkeypatch.setattr(socket, "if_nameindex", lambda: enumerate(["lo", "ib0", "eth1"]))
    os.environ["NCCL_SOCKET_IFNAME"] = for_nccl
    launchers.name_interface(one_machine=False)
    assert os.environ.get("GLOO_SOCKET_IFNAME") == expected


@pytest.mark.parametrize(
    ("visible", "devices", "expected"),
    [(4, "auto", 2), (1, "auto", 0), (1, 4, 0), (8, [7, 6, 5, 4], 5)],
)
def test_each_task_trains_on_its_own_gpu(monkeypatch, visible, devices, expected):
    with_gpus(monkeypatch, visible)
    monkeypatch.setattr(
        ranks,
        "_group",
        ranks._ProcessGroup(ProcessRank(6, 8, 2, 4, machines=2, by_srun=True), "cuda"),
    )
    trainer = L.Trainer(
        **ranks.hardware(GPUS.model_copy(update={"devices": devices}), shared=True), logger=False
    )
    assert trainer.strategy.root_device == torch.device("cuda", expected)
    assert (trainer.global_rank, trainer.world_size, trainer.num_nodes) == (6, 8, 2)


@pytest.mark.parametrize(
    ("visible", "devices", "cause"),
    [(2, "auto", "4 processes .* finds 2 GPUs"), (4, 2, "devices=2, but 4 processes")],
)
def test_processes_and_gpus_must_agree(monkeypatch, visible, devices, cause):
    with_gpus(monkeypatch, visible)
    os.environ.update(RANK="0", LOCAL_RANK="0", WORLD_SIZE="4", LOCAL_WORLD_SIZE="4")
    settings = GPUS.model_copy(update={"devices": devices})
    with pytest.raises(RulError, match=cause), ranks.joined(settings):
        pass


def test_devices_may_count_the_gpus_that_srun_hides_from_a_task(monkeypatch):
    with_gpus(monkeypatch, 1)
    four = GPUS.model_copy(update={"devices": 4})
    with pytest.raises(RulError, match="finds 1 GPU here"):
        device_indices(four)
    os.environ.update(SRUN)
    assert len(device_indices(four)) == 4


def test_a_process_that_no_other_joins_says_what_to_check(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as free:
        os.environ.update(SRUN, MASTER_PORT=str(free.getsockname()[1]))
    monkeypatch.setattr(ranks, "_MEETING_TIMEOUT", timedelta(seconds=0.1))
    with (
        pytest.raises(RulError, match=r"4 processes did not meet.*GLOO_SOCKET_IFNAME"),
        ranks.joined(TrainerSettings(devices="auto", strategy="ddp")),
    ):
        pass


@pytest.mark.parametrize(("has_nccl", "backend"), [(True, "nccl"), (False, "gloo")])
def test_gpus_use_gloo_where_there_is_no_nccl(monkeypatch, has_nccl, backend):
    monkeypatch.setattr(dist, "is_nccl_available", lambda: has_nccl)
    with patch.object(dist, "init_process_group") as start, patch.object(dist, "new_group"):
        ranks._ProcessGroup(ProcessRank(0, 2, 0, 2), "cuda").connect(store=None)
    assert start.call_args.args == (backend,)


def test_after_a_failure_nccl_is_aborted_and_never_asked_to_wait_for_the_others(monkeypatch):
    monkeypatch.setattr(ranks, "_group", ranks._ProcessGroup(ProcessRank(0, 2, 0, 2), "cuda"))
    monkeypatch.setattr(ranks._ProcessGroup, "pass_on", lambda self, order=None: order)
    monkeypatch.setattr(dist, "is_nccl_available", lambda: True)
    monkeypatch.setattr(dist, "is_initialized", lambda: True)
    with (
        patch.object(dist, "destroy_process_group") as destroy,
        patch.object(dist.distributed_c10d, "_abort_process_group") as abort,
    ):
        with pytest.raises(ZeroDivisionError):
            ranks.run_together(lambda: 1 / 0, GPUS)
        ranks.dismiss()
    assert (destroy.call_count, abort.call_count) == (0, 1)


@linux_only
def test_a_leader_that_waits_for_a_dead_follower_is_ended_with_a_message(monkeypatch, capfd):
    monkeypatch.setattr(ddp_workers, "_GRACE_S", 0.05)
    monkeypatch.setattr(ddp_workers, "_PROGRAM", "print(flush=True); exit('CUDA out of memory')")
    if (leader := os.fork()) == 0:
        try:
            team = ddp_workers.DdpWorkers()
            print(team.folder, file=sys.stderr, flush=True)
            with team.watched():
                team.start(size=2, kind="cuda")
                time.sleep(60)  # as in a collective of NCCL's
        finally:
            os._exit(0)
    assert os.waitstatus_to_exitcode(os.waitpid(leader, 0)[1]) == 1
    folder, message = capfd.readouterr().err.splitlines()
    assert "process 1 of the distributed training ended with status 1: CUDA out of" in message
    assert not os.access(folder, os.F_OK)


@linux_only
def test_a_follower_does_not_outlive_a_killed_leader(monkeypatch, capfd):
    waiting = "import time, rul.fitting.ddp_workers as f; f.report_to_parent(); time.sleep(60)"
    monkeypatch.setattr(ddp_workers, "_PROGRAM", waiting)
    if (leader := os.fork()) == 0:
        try:
            team = ddp_workers.DdpWorkers()
            team.start(size=2, kind="cuda")
            print(team.processes[0].pid, team.folder, flush=True)
        finally:
            os.kill(os.getpid(), signal.SIGKILL)
    os.waitpid(leader, 0)
    follower, folder = capfd.readouterr().out.split()
    assert eventually(lambda: not is_alive(follower))
    assert not os.access(folder, os.F_OK)
