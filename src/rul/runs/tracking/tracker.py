"""The interface of a tracker, which logs a run.

The CSV logger needs no tracker: `history.csv` and `metrics.json` are written for every run.
"""

from collections.abc import Mapping
from typing import Self

from torch import Tensor

from rul.fitting.progress import Epoch, Observer
from rul.fitting.stage import Stage
from rul.prediction.result import Result
from rul.runs.config import RunConfig


class Tracker(Observer):
    def __init__(self, config: RunConfig) -> None:
        self.config = config
        self._main_epochs = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        self.close(failed=error is not None)

    def epoch_restored(self, epoch: Epoch) -> None:
        # It was logged before the interruption, and only needs counting.
        self.curve_points(epoch)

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

    def epoch_row(self, epoch: Epoch) -> dict[str, float]:
        """The `curve_points` as one row, each prefix with its own `epoch`."""
        return {
            f"{prefix}/{name}": value
            for prefix, number, values in self.curve_points(epoch)
            for name, value in {**values, "epoch": number}.items()
        }

    def step_row(self, stage: str, step: int, values: Mapping[str, float]) -> dict[str, float]:
        return {f"{stage}_steps/{name}": one for name, one in {**values, "step": step}.items()}

    def gradients(self, epoch: Epoch, module: Stage) -> dict[str, Tensor]:
        if not self.config.callbacks.gradient_histograms:
            return {}
        return {
            f"{epoch.stage}_gradients/{name}": parameter.grad.detach().float().cpu()
            for name, parameter in module.trained_network().named_parameters()
            if parameter.grad is not None and parameter.grad.isfinite().all()
        }
