"""The hardware that a config asks for."""

from typing import Annotated, Literal

import torch
from pydantic import Field, NonNegativeInt, PositiveInt

from rul.errors import RulError
from rul.settings import Settings

DeviceList = Annotated[list[NonNegativeInt], Field(min_length=1)]


class TrainerSettings(Settings):
    """More than one device means DDP. `max_epochs`, if set, takes the place of every stage's own.

    With `strategy` "ddp", processes that torchrun or srun started train together.
    """

    accelerator: Literal["cpu", "gpu", "cuda", "mps", "auto"] = "cpu"
    devices: PositiveInt | DeviceList | Literal["auto"] = 1
    strategy: Literal["auto", "ddp"] = "auto"
    precision: Literal["32-true", "bf16-mixed", "16-mixed"] = "32-true"
    max_epochs: PositiveInt | None = None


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
