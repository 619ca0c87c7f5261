"""A run's resolved config, checked. This is the form that `conf/train.yaml` composes to."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import (
    ConfigDict,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    field_validator,
    model_validator,
)

from rul.datamodules.splits import SplitSettings
from rul.evaluation.intervals import IntervalSettings
from rul.evaluation.protocol import EvaluationSettings, Share
from rul.fitting.devices import device_indices
from rul.fitting.fitter import Fitter
from rul.fitting.parts.callbacks import check_callbacks
from rul.fitting.parts.optimization import Optimization
from rul.fitting.progress import Observer
from rul.fitting.trainer_settings import ALWAYS_STORED, CIRCUMSTANCES, TrainerSettings
from rul.models.contract import Model
from rul.models.registry import build_model
from rul.runs.folder import CHECKPOINTS
from rul.settings import Settings
from rul.settings.dotted_keys import assigned, flattened
from rul.settings.logger_names import LoggerName, is_run_name
from rul.settings.targets import TARGET, Spec

PATH_KEYS = ("data.root", "data.options.cells", "data.options.more")


class DataSettings(Settings):
    """`suggests` is read by other config groups alone, through interpolation."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    name: str
    root: str | None = None
    nominal_capacity_ah: PositiveFloat | None = None
    end_of_life_fraction: Share | None = None
    soh_basis: Literal["nominal", "first"] | None = None
    min_life_cycles: NonNegativeInt = 0
    options: dict[str, Any] = Field(default_factory=dict)
    split: SplitSettings
    suggests: dict[str, Any] = Field(default_factory=dict)


class RepeatSettings(Settings):
    leave_one_cell_out: bool = False
    seeds: list[NonNegativeInt] | None = Field(default=None, min_length=1)


class _WithTargets(Settings):
    """A section whose further keys each hold an object of Lightning's, named by `_target_`."""

    model_config = ConfigDict(extra="allow", coerce_numbers_to_str=True)

    @property
    def targets(self) -> dict[str, Spec]:
        return {name: spec for name, spec in (self.model_extra or {}).items() if spec is not None}

    @model_validator(mode="after")
    def _check_targets(self) -> Self:
        for name, spec in self.targets.items():
            if not (isinstance(spec, dict) and TARGET in spec):
                raise ValueError(f"{name} is not a known setting, and has no {TARGET}")
        return self


class CallbackSettings(_WithTargets):
    checkpoint_every_s: NonNegativeFloat
    progress_bar: bool
    best_epoch_page: bool
    gradient_histograms: bool


class LoggerSettings(_WithTargets):
    name: LoggerName | list[LoggerName] = "csv"
    run_name: str | None = None
    project: str | None = None
    entity: str | None = None
    group: str | None = None
    tags: list[str] = Field(default_factory=list)
    offline: bool = False

    @model_validator(mode="before")
    @classmethod
    def _from_group(cls, values: Any) -> Any:
        """Hydra merges the files of `logger=[a,b]` into one, so each adds its name to `chosen`."""
        if not isinstance(values, dict):
            return values
        values = dict(values)
        chosen = list(values.pop("chosen", ()))
        if TARGET not in values and is_run_name(values.get("name")):
            if "wandb" not in chosen:
                raise ValueError(f"name={values['name']} would name a W&B run: add logger=wandb")
            values = {"run_name": values["name"], **values, "name": "wandb"}
        if len(chosen) > 1:
            values["name"] = chosen
        if TARGET not in values:
            return values
        # The section itself is one of Lightning's loggers, beside the one that was chosen.
        name = values.get("name")
        ours = set(cls.model_fields) if "wandb" in chosen else {"name"}
        if is_run_name(name):
            ours.remove("name")
        spec = {key: values.pop(key) for key in list(values) if key not in ours}
        return values | {"lightning": spec}

    def for_part(self, name: str, group: str) -> Self:
        """For a repeat or a trial called `name`, which joins `group` unless one is set."""
        run_name = self.run_name and f"{self.run_name} {name}"
        return self.model_copy(update={"group": self.group or group, "run_name": run_name})

    def uses(self, name: LoggerName) -> bool:
        return name in ([self.name] if isinstance(self.name, str) else self.name)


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
    optimizer: dict[str, Any] | None = None
    scheduler: dict[str, Any] | None = None

    @field_validator("optimizer")
    @classmethod
    def _adamw_unless_named(cls, spec: dict[str, Any] | None) -> dict[str, Any] | None:
        return {TARGET: "torch.optim.AdamW"} | spec if spec else None

    @classmethod
    def from_values(cls, values: Mapping[str, Any]) -> Self:
        """Check a composed config, the model's own settings included."""
        config = cls.parse({key: values[key] for key in values if key != "resume"}, "")
        device_indices(config.trainer)
        config.new_model()
        check_callbacks(config.callbacks.targets)
        Optimization(config.optimizer, config.scheduler).check()
        return config

    @property
    def folder(self) -> Path:
        return Path(self.output_dir).expanduser()

    def stored_values(self) -> dict[str, Any]:
        """As plain values that hold in any working directory.

        Unset Lightning settings are left out, so that the config of an earlier release's run
        equals that of the same command today.
        """
        unset = {key for key in ("optimizer", "scheduler") if getattr(self, key) is None}
        values = self.model_dump(mode="json", exclude=unset)
        values["trainer"] = {
            key: value
            for key, value in values["trainer"].items()
            if value is not None or key in ALWAYS_STORED
        }
        if self.logger.run_name is None:
            del values["logger"]["run_name"]
        flat = flattened(values)
        return assigned(values, {key: _absolute(flat[key]) for key in PATH_KEYS if flat.get(key)})

    def training_values(self) -> dict[str, Any]:
        """The Trainer, optimiser, scheduler and callback settings that affect the weights."""
        values = self.stored_values()
        trainer = {key: one for key, one in values["trainer"].items() if key not in CIRCUMSTANCES}
        further = {key: values.get(key) for key in ("optimizer", "scheduler")}
        further["callbacks"] = self.callbacks.targets
        return {"trainer": trainer} | {key: one for key, one in further.items() if one}

    def new_fitter(self, observers: Sequence[Observer] = (), *, resumable: bool = False) -> Fitter:
        return Fitter(
            seed=self.seed,
            trainer=self.trainer,
            checkpoints=self.folder / CHECKPOINTS if resumable else None,
            checkpoint_every_s=self.callbacks.checkpoint_every_s,
            observers=observers,
            callbacks=self.callbacks.targets,
            optimization=Optimization(self.optimizer, self.scheduler),
            folder=self.folder,
        )

    def new_model(self) -> Model[Any]:
        return build_model(self.model | ({"features": self.features} if self.features else {}))


def _absolute(paths: Any) -> Any:
    if isinstance(paths, list):
        return [_absolute(path) for path in paths]
    return str(Path(str(paths)).expanduser().resolve())
