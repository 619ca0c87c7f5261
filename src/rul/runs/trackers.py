"""Sending a run's curves and scores to TensorBoard or Weights & Biases.

The CSV logger needs no tracker: `history.csv` and `metrics.json` are written for every run.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from torch import Tensor

from rul.errors import RulError
from rul.fitting.progress import Epoch, Observer
from rul.fitting.stage import Stage
from rul.prediction.result import Result
from rul.runs.config import RunConfig


class Tracker(Observer):
    def __init__(self, config: RunConfig) -> None:
        self.config = config

    def log_result(self, result: Result) -> None:
        """Called once the run's folder is complete."""

    def close(self, failed: bool) -> None:
        pass

    def gradients(self, epoch: Epoch, module: Stage) -> dict[str, Tensor]:
        if not self.config.callbacks.gradient_histograms:
            return {}
        return {
            f"{epoch.stage}_gradients/{name}": parameter.grad.detach().float().cpu()
            for name, parameter in module.network.named_parameters()
            if parameter.grad is not None and parameter.grad.isfinite().all()
        }


class TensorBoardTracker(Tracker):
    def __init__(self, config: RunConfig) -> None:
        super().__init__(config)
        try:
            from torch.utils.tensorboard import SummaryWriter
        except ImportError:
            raise RulError(
                "logger=tensorboard needs TensorBoard. Run: pip install tensorboard"
            ) from None
        self.writer = SummaryWriter(str(config.folder / "tensorboard"))

    def epoch_ended(self, epoch: Epoch, module: Stage) -> None:
        for name, value in epoch.values.items():
            self.writer.add_scalar(f"{epoch.stage}/{name}", value, epoch.number)
        for name, gradient in self.gradients(epoch, module).items():
            self.writer.add_histogram(name, gradient, epoch.number)

    def log_result(self, result: Result) -> None:
        for name, value in result.metrics.items():
            self.writer.add_scalar(name, value)

    def close(self, failed: bool) -> None:
        self.writer.close()


@contextmanager
def open_tracker(config: RunConfig) -> Iterator[Tracker]:
    tracker: Tracker
    if config.logger.name == "wandb":
        from rul.runs.wandb_tracker import WandbTracker

        tracker = WandbTracker(config)
    elif config.logger.name == "tensorboard":
        tracker = TensorBoardTracker(config)
    else:
        tracker = Tracker(config)
    failed = True
    try:
        yield tracker
        failed = False
    finally:
        tracker.close(failed)
