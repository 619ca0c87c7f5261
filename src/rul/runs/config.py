"""A run's resolved config, checked. This is the form that `conf/train.yaml` composes to."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import ConfigDict, Field, NonNegativeFloat, NonNegativeInt, PositiveFloat

from rul.datamodules.splits import SplitSettings
from rul.evaluation.intervals import IntervalSettings
from rul.evaluation.protocol import EvaluationSettings, Share
from rul.fitting.devices import device_indices
from rul.fitting.trainer_settings import TrainerSettings
from rul.models.contract import Model
from rul.models.registry import build_model
from rul.settings import Settings


class DataSettings(Settings):
    """`suggests` is read by other config groups alone, through interpolation."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    name: str
    root: str | None = None
    nominal_capacity_ah: PositiveFloat | None = None
    end_of_life_fraction: Share | None = None
    min_life_cycles: NonNegativeInt = 0
    options: dict[str, Any] = Field(default_factory=dict)
    split: SplitSettings
    suggests: dict[str, Any] = Field(default_factory=dict)


class RepeatSettings(Settings):
    leave_one_cell_out: bool = False
    seeds: list[NonNegativeInt] | None = Field(default=None, min_length=1)


class CallbackSettings(Settings):
    checkpoint_every_s: NonNegativeFloat
    progress_bar: bool
    best_epoch_page: bool
    gradient_histograms: bool


class LoggerSettings(Settings):
    model_config = ConfigDict(coerce_numbers_to_str=True)

    name: Literal["csv", "wandb", "tensorboard"]
    project: str | None = None
    entity: str | None = None
    group: str | None = None
    tags: list[str] = Field(default_factory=list)
    offline: bool = False


class RunConfig(Settings):
    model_config = ConfigDict(coerce_numbers_to_str=True)

    seed: int = Field(ge=0, lt=2**32)
    output_dir: str
    data: DataSettings
    model: dict[str, Any]
    features: dict[str, Any] | None = None
    evaluation: EvaluationSettings
    intervals: IntervalSettings
    repeat: RepeatSettings
    trainer: TrainerSettings
    callbacks: CallbackSettings
    logger: LoggerSettings

    @classmethod
    def from_values(cls, values: Mapping[str, Any]) -> Self:
        """Check a composed config, the model's own settings included."""
        config = cls.parse({key: values[key] for key in values if key != "resume"}, "")
        device_indices(config.trainer)
        config.new_model()
        return config

    @property
    def folder(self) -> Path:
        return Path(self.output_dir).expanduser()

    def stored_values(self) -> dict[str, Any]:
        """As plain values that hold in any working directory."""
        values = self.model_dump(mode="json")
        if self.data.root:
            values["data"]["root"] = str(Path(self.data.root).expanduser().resolve())
        return values

    def new_model(self) -> Model[Any]:
        return build_model(self.model | ({"features": self.features} if self.features else {}))
