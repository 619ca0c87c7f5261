"""What every tracker is told of a run.

The CSV logger needs no tracker: `history.csv` and `metrics.json` are written for every run.
"""

from collections.abc import Mapping

from torch import Tensor

from rul.fitting.progress import Epoch, Observer
from rul.fitting.stage import Stage
from rul.prediction.result import Result
from rul.runs.config import RunConfig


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
