"""The `trainer` section of a config: the arguments of Lightning's Trainer. It needs no torch."""

from typing import Annotated, Any, Literal

from pydantic import (
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveInt,
    StrictInt,
    field_validator,
)

from rul.settings import Settings

DeviceList = Annotated[list[NonNegativeInt], Field(min_length=1)]
# As in Lightning, 1 is one batch and 1.0 is all of them.
Batches = Annotated[StrictInt, Field(gt=0)] | Annotated[float, Field(gt=0, le=1)]
BatchesOrNone = Annotated[StrictInt, Field(ge=0)] | Annotated[float, Field(ge=0, le=1)]

_SCORED_WHOLE = "the test cells are scored whole, outside the Trainer. Set evaluation.cycles"
REFUSED_ARGUMENTS = {
    "logger": "a logger outlasts the stages' Trainers. Use logger=, or logger.NAME._target_",
    "callbacks": "each stage makes its own. Use callbacks.NAME._target_",
    "plugins": "resuming and DDP rest on rul's own. Set trainer.precision or trainer.strategy",
    "barebones": "it forbids the callbacks that keep a stage's best weights. Leave it out",
    "model_registry": "a stage's checkpoint is no whole model. logger=wandb uploads the model",
    "limit_test_batches": _SCORED_WHOLE,
    "limit_predict_batches": _SCORED_WHOLE,
}
# Where and how visibly a stage trains. These do not change what a config asks to be computed.
CIRCUMSTANCES = (
    *("accelerator", "devices", "strategy", "num_nodes", "default_root_dir", "profiler"),
    *("enable_progress_bar", "enable_model_summary", "enable_checkpointing"),
    *("log_every_n_steps", "detect_anomaly"),
)
ALWAYS_STORED = ("accelerator", "devices", "strategy", "precision", "max_epochs")

_PRECISIONS = {"32": "32-true", "16": "16-mixed", "bf16": "bf16-mixed"}


class TrainerSettings(Settings):
    """Each argument holds for every stage. None leaves it to rul, or to Lightning.

    More than one device means DDP. `max_epochs`, if set, takes the place of every stage's own.
    With `strategy` "ddp", processes that torchrun or srun started train together.
    """

    accelerator: Literal["cpu", "gpu", "cuda", "mps", "auto"] = "cpu"
    devices: PositiveInt | DeviceList | Literal["auto"] = 1
    strategy: Literal["auto", "ddp"] = "auto"
    precision: Literal["32-true", "bf16-mixed", "16-mixed"] = "32-true"
    max_epochs: PositiveInt | None = None

    num_nodes: PositiveInt | None = None
    min_epochs: NonNegativeInt | None = None
    max_steps: PositiveInt | Literal[-1] | None = None
    min_steps: NonNegativeInt | None = None
    max_time: str | dict[str, int] | None = None
    fast_dev_run: bool | NonNegativeInt | None = None
    limit_train_batches: Batches | None = None
    limit_val_batches: BatchesOrNone | None = None
    overfit_batches: BatchesOrNone | None = None
    val_check_interval: Batches | str | dict[str, int] | None = None
    check_val_every_n_epoch: PositiveInt | None = None
    num_sanity_val_steps: Annotated[int, Field(ge=-1)] | None = None
    accumulate_grad_batches: PositiveInt | None = None
    gradient_clip_val: NonNegativeFloat | None = None
    gradient_clip_algorithm: Literal["norm", "value"] | None = None
    deterministic: bool | Literal["warn"] | None = None
    benchmark: bool | None = None
    inference_mode: bool | None = None
    detect_anomaly: bool | None = None
    sync_batchnorm: bool | None = None
    use_distributed_sampler: bool | None = None
    reload_dataloaders_every_n_epochs: NonNegativeInt | None = None
    log_every_n_steps: NonNegativeInt | None = None
    profiler: Literal["simple", "advanced", "pytorch"] | dict[str, Any] | None = None
    enable_checkpointing: bool | None = None
    enable_progress_bar: bool | None = None
    enable_model_summary: bool | None = None
    enable_autolog_hparams: bool | None = None
    default_root_dir: str | None = None

    @field_validator("precision", mode="before")
    @classmethod
    def _mixed_or_full(cls, value: Any) -> Any:
        if str(value) in ("64", "64-true", "16-true", "bf16-true"):
            raise ValueError(
                "later stages and saved models need weights of 32 bits, which only 32-true, "
                "bf16-mixed and 16-mixed keep"
            )
        return _PRECISIONS.get(str(value), value)

    @field_validator("strategy", mode="before")
    @classmethod
    def _ddp_or_none(cls, value: Any) -> Any:
        # Unused parameters are always allowed for.
        if str(value).startswith("ddp_find_unused_parameters"):
            return "ddp"
        if value not in ("auto", "ddp"):
            raise ValueError(
                "the first process hands each stage whole to the others, which only auto and ddp "
                "allow"
            )
        return value

    def passed_on(self) -> dict[str, Any]:
        """The arguments that Lightning is given as they are."""
        ours = {*ALWAYS_STORED, "num_nodes", "profiler", "enable_checkpointing"}
        return self.model_dump(exclude=ours, exclude_none=True)
