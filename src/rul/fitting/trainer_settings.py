"""The `trainer` section of a config."""

from typing import Annotated, Literal

from pydantic import Field, NonNegativeInt, PositiveInt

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
