"""The Lightning Trainer of one stage."""

import logging
import re
import signal
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import lightning as L
import torch
from lightning.pytorch.callbacks import ProgressBar
from lightning.pytorch.profilers import Profiler
from lightning.pytorch.utilities.exceptions import MisconfigurationException, SIGTERMException
from torch import nn

from rul.datamodules.batches import InMemoryData
from rul.errors import RulError
from rul.fitting import ranks
from rul.fitting.parts.callbacks import stage_callbacks
from rul.fitting.parts.forwarding_logger import ForwardingLogger
from rul.fitting.progress import EpochCloser, Progress
from rul.fitting.stage import Stage
from rul.fitting.trainer_settings import TrainerSettings
from rul.networks.lstm import Lstm
from rul.settings import targets

# Faults of a config, which Lightning raises as plain errors.
_CONFIG_FAULT = re.compile(r"\s*(Early stopping conditioned on|`val_check_interval`)")
# These advise against choices that are deliberate here. Any other warning is shown.
_MUTED_WARNINGS = (
    r"The number of training batches .* is smaller than the logging interval",
    r"GPU available but not used",
    r"Total length of `list` across ranks is zero",  # a stage without validation cells
    r"You passed .* but AMP with fp16 is not supported on CPU",
    r"Checkpoint directory .* exists and is not empty",
    # Lightning 2.6's own use of torch, which no user can change.
    r"`isinstance\(treespec, LeafSpec\)` is deprecated",
)


@dataclass(frozen=True)
class TrainerSetup:
    """Plain values, so that each process of DDP can be sent them and make its own Trainer."""

    settings: TrainerSettings
    shared: bool
    max_epochs: int
    callbacks: Mapping[str, targets.Spec]
    folder: Path

    def fit(
        self, module: Stage, data: InMemoryData, progress: Progress, resume_from: Path | None
    ) -> None:
        with (
            _quiet_lightning(),
            _usual_signals(),
            _own_determinism(self.settings),
            _supported_lstm_kernels(module, self.settings),
        ):
            arguments = self._arguments(module, progress, has_val=data.val is not None)
            try:
                trainer = L.Trainer(**arguments)
            except (MisconfigurationException, TypeError, ValueError, RuntimeError) as error:
                raise _refusal(progress.stage, error) from None
            try:
                trainer.fit(
                    module.train(), datamodule=data, ckpt_path=resume_from, weights_only=True
                )
            except (MisconfigurationException, ValueError, RuntimeError) as error:
                if isinstance(error, MisconfigurationException) or _CONFIG_FAULT.match(str(error)):
                    raise _refusal(progress.stage, error) from None
                raise

    def _arguments(self, module: Stage, progress: Progress, *, has_val: bool) -> dict[str, Any]:
        settings, hardware = self.settings, ranks.hardware(self.settings, self.shared)
        if settings.num_nodes not in (None, hardware["num_nodes"]):
            raise RulError(
                f"trainer.num_nodes={settings.num_nodes}, but the processes run on "
                f"{hardware['num_nodes']}. Start them with torchrun or srun and trainer=ddp, or "
                "leave it out."
            )
        root = Path(settings.default_root_dir or self.folder)
        validated = []
        if has_val and settings.limit_val_batches != 0:
            validated = ["val_loss"] + ["val_score"] * (type(module).validate is not Stage.validate)
        theirs = stage_callbacks(self.callbacks, progress.stage, root / "checkpoints", validated)
        experiments = (one.experiment for one in progress.observers if one.experiment is not None)
        arguments = {
            "num_sanity_val_steps": 0,
            "use_distributed_sampler": False,
            "enable_progress_bar": any(isinstance(one, ProgressBar) for one in theirs),
            "enable_model_summary": False,
            **settings.passed_on(),
            **hardware,
            "precision": settings.precision,
            "max_epochs": self.max_epochs,
            "default_root_dir": root,
            "callbacks": [progress, *theirs, EpochCloser(progress)],
            "logger": ForwardingLogger(progress.receive, str(root), next(experiments, None)),
        }
        if not has_val:
            arguments["limit_val_batches"] = 0
        if not progress.is_main:
            return arguments | {"enable_model_summary": False}
        if isinstance(settings.profiler, dict):
            files = {"filename": progress.stage} if settings.profiler.get("dirpath") else {}
            profiler = targets.build(settings.profiler, "trainer.profiler", Profiler, **files)
            return arguments | {"profiler": profiler}
        return arguments | {"profiler": settings.profiler}


def _refusal(stage: str, error: Exception) -> RulError:
    cause = " ".join(str(error).split()).rstrip(".")
    return RulError(f"Lightning cannot train {stage}: {cause}. Correct that setting.")


@contextmanager
def _quiet_lightning() -> Iterator[None]:
    """Hide its banners and `_MUTED_WARNINGS`. What the user asked for is shown."""
    levels = dict.fromkeys(("pytorch", "fabric"), logging.WARNING)
    for name in ("profilers", "callbacks.model_summary", "callbacks.early_stopping"):
        levels[f"pytorch.{name}"] = logging.INFO
    loggers = {logging.getLogger(f"lightning.{name}"): level for name, level in levels.items()}
    before = {logger: logger.level for logger in loggers}
    try:
        for logger, level in loggers.items():
            logger.setLevel(level)
        with warnings.catch_warnings():
            for message in _MUTED_WARNINGS:
                warnings.filterwarnings("ignore", message)
            yield
    finally:
        for logger, level in before.items():
            logger.setLevel(level)


@contextmanager
def _usual_signals() -> Iterator[None]:
    """Lightning ends with status 0 on SIGTERM, and on Ctrl-C with 1, as a failed job does."""
    on_interrupt = signal.getsignal(signal.SIGINT)
    try:
        yield
    except SIGTERMException:
        raise SystemExit(128 + signal.SIGTERM) from None
    except SystemExit as stop:
        if not isinstance(stop.__context__, KeyboardInterrupt):
            raise
        signal.signal(signal.SIGINT, on_interrupt)
        raise KeyboardInterrupt from None


@contextmanager
def _own_determinism(settings: TrainerSettings) -> Iterator[None]:
    """Lightning sets these for the whole process, and so for the next job of a multirun."""
    strict = torch.are_deterministic_algorithms_enabled()
    warns = torch.is_deterministic_algorithms_warn_only_enabled()
    benchmarks = torch.backends.cudnn.benchmark
    try:
        yield
    finally:
        torch.backends.cudnn.benchmark = benchmarks
        if settings.deterministic is not None:
            torch.use_deterministic_algorithms(strict, warn_only=warns)


@contextmanager
def _supported_lstm_kernels(module: Stage, settings: TrainerSettings) -> Iterator[None]:
    """For a user's `nn.LSTM`: torch hands it to oneDNN even where that has no bfloat16."""
    enabled = torch.backends.mkldnn.enabled
    has_lstm = any(isinstance(one, nn.LSTM) and type(one) is not Lstm for one in module.modules())
    if has_lstm and settings.precision != "32-true" and torch.backends.mkldnn.is_available():
        torch.backends.mkldnn.enabled = enabled and torch.ops.mkldnn._is_mkldnn_bf16_supported()
    try:
        yield
    finally:
        torch.backends.mkldnn.enabled = enabled
