"""Runs a model's training stages on the hardware that the config names."""

import logging
import pickle
import warnings
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import lightning as L
import torch
from lightning.fabric.utilities.exceptions import MisconfigurationException
from pydantic import PositiveInt

from rul.datamodules.batches import Examples, InMemoryData
from rul.errors import RulError
from rul.fitting.progress import Observer, Progress
from rul.fitting.stage import Stage
from rul.settings import Settings


class TrainerSettings(Settings):
    """`max_epochs`, if set, takes the place of every stage's own."""

    accelerator: str = "cpu"
    devices: int | list[int] | Literal["auto"] = 1
    strategy: str = "auto"
    precision: Literal["32-true", "bf16-mixed", "16-mixed"] = "32-true"
    max_epochs: PositiveInt | None = None


@dataclass(frozen=True)
class Fitter:
    """What a model is given to train its networks with.

    Attributes:
        checkpoints: a folder. A stage whose checkpoint is there continues from it, or is skipped
            if it had finished.
        history: a row for each epoch of each stage so far.
    """

    seed: int = 0
    trainer: TrainerSettings = field(default_factory=TrainerSettings)
    checkpoints: Path | None = None
    checkpoint_every_s: float = 0.0
    observers: Sequence[Observer] = ()
    history: list[dict[str, Any]] = field(default_factory=list)
    prefix: str = ""

    def start(self, prefix: str = "") -> "Fitter":
        """Seed torch for a new model's first weights; `prefix` goes before its stages' names."""
        torch.manual_seed(self.seed)
        return replace(self, prefix=prefix)

    def fit(self, stage: str, module: Stage, train: Examples, val: Examples | None) -> None:
        """Train `module`, and leave it on the CPU in evaluation mode with its best weights.

        Without `val`, all epochs run and the last weights are kept.
        """
        if not len(train) or (val is not None and not len(val)):
            raise RulError(
                f"the {'validation' if len(train) else 'training'} cells are too short to give "
                f"{stage} one example. Use longer records, or a shorter window."
            )
        name = self.prefix + stage
        seed = zlib.crc32(f"{self.seed} {stage}".encode())
        checkpoint = self.checkpoints / f"{name}.ckpt" if self.checkpoints else None
        progress = Progress(name, seed, self.observers, checkpoint, self.checkpoint_every_s)
        resume_from = checkpoint if checkpoint and checkpoint.is_file() else None
        if resume_from:
            progress.load_state_dict(_read_progress(resume_from, progress.state_key))
        if not progress.finished:
            data = InMemoryData(train, val, module.schedule.batch_size, seed)
            self._train(module, data, progress, resume_from)
        module.load_state_dict(progress.best_weights)
        module.zero_grad()
        module.cpu().eval()
        self.history.extend(
            {"stage": name, "epoch": number, **values}
            for number, values in enumerate(progress.history, start=1)
        )
        # The next stage's first weights must not depend on whether this one was resumed.
        torch.manual_seed(seed)

    def _train(
        self, module: Stage, data: InMemoryData, progress: Progress, resume_from: Path | None
    ) -> None:
        max_epochs = self.trainer.max_epochs or module.schedule.max_epochs
        with _quiet_lightning():
            trainer = self._new_trainer(max_epochs, progress, validates=data.val is not None)
            observers = self.observers if trainer.is_global_zero else ()
            for observer in observers:
                observer.stage_started(progress.stage, max_epochs)
            try:
                trainer.fit(
                    module.train(), datamodule=data, ckpt_path=resume_from, weights_only=True
                )
            finally:
                for observer in observers:
                    observer.stage_ended(progress.stage)

    def _new_trainer(self, max_epochs: int, progress: Progress, validates: bool) -> L.Trainer:
        try:
            return L.Trainer(
                **self.trainer.model_dump(exclude={"max_epochs"}),
                max_epochs=max_epochs,
                callbacks=[progress],
                limit_val_batches=None if validates else 0,
                num_sanity_val_steps=0,
                use_distributed_sampler=False,
                logger=False,
                enable_checkpointing=False,
                enable_progress_bar=False,
                enable_model_summary=False,
            )
        except (MisconfigurationException, ValueError, TypeError) as error:
            cause = str(error).splitlines()[0]
            raise RulError(f"trainer: {cause} Change the settings, or use trainer=cpu.") from None


def _read_progress(checkpoint: Path, key: str) -> dict[str, Any]:
    try:
        return torch.load(checkpoint, map_location="cpu", weights_only=True)["callbacks"][key]
    except (pickle.UnpicklingError, RuntimeError, EOFError, KeyError, OSError):
        raise RulError(
            f"{checkpoint}: this checkpoint is damaged. Delete it to train that stage again."
        ) from None


@contextmanager
def _quiet_lightning() -> Iterator[None]:
    """Lightning's banners and tips concern choices that are ours, not the user's."""
    for name in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.ERROR)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="lightning")
        yield
