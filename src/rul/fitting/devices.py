"""The hardware that a config asks for."""

import torch

from rul.errors import RulError
from rul.fitting.trainer_settings import TrainerSettings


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
    if kind != "cpu" and max(indices) >= _present(kind):
        raise RulError(
            f"trainer.devices={devices}: PyTorch finds {_present(kind)} GPU(s) here. Ask for fewer."
        )
    return indices


def _present(kind: str) -> int:
    # Neither call starts CUDA, which would keep a sweep from forking its workers.
    if kind == "cuda":
        return torch.cuda.device_count()
    return int(kind == "mps" and torch.backends.mps.is_available())
