"""Sending a run's curves and scores to TensorBoard or Weights & Biases.

The CSV logger needs no tracker: `history.csv` and `metrics.json` are written for every run.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.util import find_spec

from torch import Tensor

from rul.errors import RulError
from rul.fitting.progress import Epoch, Observer
from rul.fitting.stage import Stage
from rul.prediction.result import Result
from rul.runs.config import LoggerSettings, RunConfig


class Tracker(Observer):
    def __init__(self, config: RunConfig) -> None:
        self.config = config
        self._main_epochs = 0

    def log_scores(self, scores: Mapping[str, float | str]) -> None:
        pass

    def log_result(self, result: Result) -> None:
        """Called once the run's folder is complete."""
        self.log_scores(result.metrics)

    def close(self, failed: bool) -> None:
        pass

    def curve_points(self, epoch: Epoch) -> list[tuple[str, int, Mapping[str, float]]]:
        """An epoch as (prefix, epoch number, values); to be called once for each, in order.

        Under `curves`, the same name for every model, the main model's stages follow one another.
        """
        points = [(epoch.stage, epoch.number, epoch.values)]
        if epoch.is_main:
            self._main_epochs += 1
            points.append(("curves", self._main_epochs, epoch.values))
        return points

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
        from torch.utils.tensorboard import SummaryWriter

        self.writer = SummaryWriter(str(config.folder / "tensorboard"))

    def epoch_restored(self, epoch: Epoch) -> None:
        # It is in the earlier event file already, and only needs counting.
        self.curve_points(epoch)

    def epoch_ended(self, epoch: Epoch, module: Stage) -> None:
        for prefix, number, values in self.curve_points(epoch):
            for name, value in values.items():
                self.writer.add_scalar(f"{prefix}/{name}", value, number)
        for name, gradient in self.gradients(epoch, module).items():
            self.writer.add_histogram(name, gradient, epoch.number)
        self.writer.flush()

    def log_scores(self, scores: Mapping[str, float | str]) -> None:
        for name, value in scores.items():
            if isinstance(value, str):
                self.writer.add_text(name, value)
            else:
                self.writer.add_scalar(name, value)

    def close(self, failed: bool) -> None:
        self.writer.close()


def check_installed(logger: LoggerSettings) -> None:
    if logger.name == "tensorboard" and not find_spec("tensorboard"):
        raise RulError("logger=tensorboard needs TensorBoard. Run: pip install tensorboard")


@contextmanager
def open_tracker(config: RunConfig, *, is_trial: bool = False) -> Iterator[Tracker]:
    tracker: Tracker
    if config.logger.name == "wandb":
        from rul.runs.wandb_tracker import WandbTracker

        tracker = WandbTracker(config, is_trial=is_trial)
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
