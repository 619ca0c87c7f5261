"""The hardware that a config asks for."""

import torch

from rul.errors import RulError
from rul.fitting.launchers import ProcessRank, launched_rank
from rul.fitting.trainer_settings import TrainerSettings
from rul.wording import counted


def device_kind(settings: TrainerSettings) -> str:
    """One of cpu, cuda and mps."""
    if settings.accelerator == "cpu":
        return "cpu"
    for kind in ("cuda", "mps"):
        if settings.accelerator in (kind, "gpu", "auto") and _present(kind):
            return kind
    if settings.accelerator == "auto":
        return "cpu"
    raise RulError(
        f"trainer.accelerator={settings.accelerator}: PyTorch finds no such GPU here. "
        "Use trainer=cpu, or trainer.accelerator=cpu."
    )


def device_indices(settings: TrainerSettings) -> list[int]:
    """The GPUs to use on this machine; on the CPU, an entry for each process."""
    kind, devices = device_kind(settings), settings.devices
    if devices == "auto":
        return list(range(_present(kind) or 1))
    indices = list(range(devices)) if isinstance(devices, int) else list(dict.fromkeys(devices))
    if kind != "cpu" and max(indices) >= _present(kind) and not _is_one_a_task(settings):
        found = counted(_present(kind), "GPU")
        raise RulError(f"trainer.devices={devices}: PyTorch finds {found} here. Ask for fewer.")
    return indices


def local_devices(settings: TrainerSettings, place: ProcessRank) -> list[int]:
    """The devices of this machine's processes, as far as the one at `place` can see them."""
    kind, asked, processes = device_kind(settings), settings.devices, place.local_size
    if kind != "cpu" and _present(kind) < processes:
        # With `srun --gpus-per-task`, each task sees its own GPU alone, as number 0.
        if kind == "cuda" and place.by_srun and asked in ("auto", 1, [0], processes):
            return [0]
        raise RulError(
            f"{processes} processes were started on this machine, but PyTorch finds "
            f"{counted(_present(kind), 'GPU')}. Start one for each GPU, with trainer.devices=auto."
        )
    if asked == "auto":
        return list(range(processes))
    if len(indices := device_indices(settings)) != processes:
        raise RulError(
            f"trainer.devices={asked}, but {counted(processes, 'process was', 'processes were')} "
            "started on this machine. Make them agree, or use trainer.devices=auto."
        )
    return indices


def _is_one_a_task(settings: TrainerSettings) -> bool:
    """Whether `devices` counts the GPUs of all srun's tasks here, of which each may see one."""
    place = launched_rank() if settings.strategy == "ddp" else None
    return place is not None and place.by_srun and settings.devices == place.local_size


def _present(kind: str) -> int:
    # Neither call starts CUDA, which would keep a sweep from forking its workers.
    if kind == "cuda":
        return torch.cuda.device_count()
    return int(kind == "mps" and torch.backends.mps.is_available())
