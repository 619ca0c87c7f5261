"""A stage's optimiser, and how its learning rate changes."""

import math
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import lightning as L
import torch
from torch.optim import Optimizer
from torch.optim.lr_scheduler import CyclicLR, LRScheduler, OneCycleLR, ReduceLROnPlateau

from rul.errors import RulError
from rul.fitting.schedule import Schedule
from rul.settings import targets

_OUR_KEYS = ("interval", "monitor")


@dataclass(frozen=True)
class Optimization:
    """The config's `optimizer` and `scheduler`. What they leave open comes from the schedule."""

    optimizer: targets.Spec | None = None
    scheduler: targets.Spec | None = None

    def check(self) -> None:
        if self.optimizer is not None:
            targets.located(self.optimizer, "optimizer", Optimizer)
        if self.scheduler is not None:
            self._interval()

    def configured(
        self, parameters: Sequence[torch.nn.Parameter], schedule: Schedule, trainer: L.Trainer
    ) -> Any:
        """What `configure_optimizers` returns."""
        optimizer = self._new_optimizer(parameters, schedule, trainer)
        if self.scheduler is None:
            return optimizer
        interval = self._interval()
        length = trainer.estimated_stepping_batches if interval == "step" else trainer.max_epochs
        scheduler = targets.build(
            self._scheduler_arguments(),
            "scheduler",
            LRScheduler,
            optimizer,
            **dict.fromkeys(("T_max", "total_steps", "total_iters"), length),
            max_lr=optimizer.param_groups[0]["lr"],
        )
        entry = {"scheduler": scheduler, "interval": interval}
        if isinstance(scheduler, ReduceLROnPlateau):
            # Lightning would step it after the epoch's checkpoint is written, and a resumed run
            # would miss that step. So Lightning only stores it, and `end_epoch` steps it.
            entry |= {"monitor": "unused", "frequency": sys.maxsize}
        return {"optimizer": optimizer, "lr_scheduler": entry}

    def start_epoch(self, schedule: Schedule, trainer: L.Trainer) -> None:
        if schedule.cosine_decay and self.scheduler is None:
            first = (self.optimizer or {}).get("lr") or schedule.learning_rate
            progress = trainer.current_epoch / (trainer.max_epochs or 1)
            for group in trainer.optimizers[0].param_groups:
                group["lr"] = first * (1 + math.cos(math.pi * progress)) / 2

    def end_epoch(self, values: Mapping[str, float], trainer: L.Trainer) -> None:
        """A scheduler that waits for a plateau follows what early stopping follows."""
        if self.scheduler is None:
            return
        scheduler = trainer.lr_scheduler_configs[0].scheduler
        if not isinstance(scheduler, ReduceLROnPlateau):
            return
        usual = ["val_score", "val_loss"] if trainer.enable_validation else ["train_loss"]
        monitor = self.scheduler.get("monitor")
        found = [values[name] for name in ([monitor] if monitor else usual) if name in values]
        if found:
            scheduler.step(found[0])
        elif monitor and not (monitor in usual and trainer.enable_validation):
            raise RulError(
                f"scheduler.monitor={monitor}: this stage gives no such value. "
                f"Choose from: {', '.join(values)}."
            )

    def _new_optimizer(
        self, parameters: Sequence[torch.nn.Parameter], schedule: Schedule, trainer: L.Trainer
    ) -> Optimizer:
        own: dict[str, Any] = {"lr": schedule.learning_rate, "weight_decay": schedule.weight_decay}
        if self.optimizer is not None:
            made = targets.build(self.optimizer, "optimizer", Optimizer, parameters, **own)
            if isinstance(made, torch.optim.LBFGS) and not all(
                p.is_contiguous() for p in parameters
            ):
                raise RulError(
                    "optimizer: LBFGS cannot flatten this network's weights, which are stored "
                    "channels last. Choose another optimizer."
                )
            return made
        # The fused step unscales float16 gradients itself, too late for clipping. For that reason
        # Lightning refuses to clip for it under any mixed precision.
        unfused = trainer.precision == "16-mixed" or (
            trainer.precision == "bf16-mixed" and trainer.gradient_clip_val
        )
        return torch.optim.AdamW(parameters, **own, fused=not unfused)

    def _scheduler_arguments(self) -> dict[str, Any]:
        return {key: value for key, value in (self.scheduler or {}).items() if key not in _OUR_KEYS}

    def _interval(self) -> str:
        kind = targets.located(self._scheduler_arguments(), "scheduler", LRScheduler)
        usual = "step" if kind in (OneCycleLR, CyclicLR) else "epoch"
        interval = (self.scheduler or {}).get("interval") or usual
        choices = ("epoch",) if kind is ReduceLROnPlateau else ("epoch", "step")
        if interval not in choices:
            raise RulError(f"scheduler.interval={interval}: give {' or '.join(choices)}.")
        return interval
