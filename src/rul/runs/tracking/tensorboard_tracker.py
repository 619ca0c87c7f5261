"""TensorBoard's event files, in the run's folder."""

from collections.abc import Mapping

from rul.fitting.progress import Epoch
from rul.fitting.stage import Stage
from rul.runs.config import RunConfig
from rul.runs.tracking.tracker import Tracker


class TensorBoardTracker(Tracker):
    def __init__(self, config: RunConfig) -> None:
        super().__init__(config)
        from torch.utils.tensorboard import SummaryWriter

        self.experiment = self.writer = SummaryWriter(str(config.folder / "tensorboard"))

    def step_logged(self, stage: str, step: int, values: Mapping[str, float]) -> None:
        for name, value in values.items():
            self.writer.add_scalar(f"{stage}_steps/{name}", value, step)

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
