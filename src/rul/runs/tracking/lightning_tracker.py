"""Any logger of Lightning's that the config names by `_target_`. One serves all stages."""

from collections.abc import Mapping

from lightning.pytorch.loggers import Logger, WandbLogger

from rul.fitting.progress import Epoch
from rul.fitting.stage import Stage
from rul.runs.config import LoggerSettings, RunConfig
from rul.runs.tracking.tracker import Tracker
from rul.settings import targets


def check_logger(logger: LoggerSettings, name: str) -> None:
    targets.located(logger.targets[name], f"logger.{name}", Logger)


class LightningTracker(Tracker):
    """Such a logger has one axis of steps, which here counts every row that it is sent."""

    def __init__(self, config: RunConfig, name: str) -> None:
        super().__init__(config)
        spec, folder = config.logger.targets[name], str(config.folder)
        self.logger: Logger = targets.build(spec, f"logger.{name}", Logger, save_dir=folder)
        self.experiment = getattr(self.logger, "experiment", None)
        self.logger.log_hyperparams(config.stored_values())
        self._step = 0

    def epoch_restored(self, epoch: Epoch) -> None:
        super().epoch_restored(epoch)
        self._step += epoch.logged_steps + 1

    def step_logged(self, stage: str, step: int, values: Mapping[str, float]) -> None:
        self._log(self.step_row(stage, step, values))

    def epoch_ended(self, epoch: Epoch, module: Stage) -> None:
        self._log(self.epoch_row(epoch))
        self.logger.save()

    def log_scores(self, scores: Mapping[str, float | str]) -> None:
        self._log({name: value for name, value in scores.items() if not isinstance(value, str)})

    def close(self, failed: bool) -> None:
        self.logger.finalize("failed" if failed else "success")
        if isinstance(self.logger, WandbLogger):
            # Left open, it would take in the next job of a multirun too.
            self.experiment.finish(exit_code=int(failed))

    def _log(self, row: dict[str, float]) -> None:
        self.logger.log_metrics(row, self._step)
        self._step += 1
