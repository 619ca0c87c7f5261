"""The trackers that a config asks for."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec

from rul.errors import RulError
from rul.fitting.progress import Epoch, Observer
from rul.fitting.stage import Stage
from rul.prediction.result import Result
from rul.runs.config import LoggerSettings, RunConfig
from rul.runs.tracking.lightning_tracker import LightningTracker, check_logger
from rul.runs.tracking.tensorboard_tracker import TensorBoardTracker
from rul.runs.tracking.tracker import Tracker


class Trackers(Observer):
    """Forwards each call to all of a run's trackers."""

    def __init__(self, trackers: Sequence[Tracker]) -> None:
        self.trackers = trackers
        self.experiment = trackers[0].experiment if trackers else None

    def epoch_restored(self, epoch: Epoch) -> None:
        for tracker in self.trackers:
            tracker.epoch_restored(epoch)

    def step_logged(self, stage: str, step: int, values: Mapping[str, float]) -> None:
        for tracker in self.trackers:
            tracker.step_logged(stage, step, values)

    def epoch_ended(self, epoch: Epoch, module: Stage) -> None:
        for tracker in self.trackers:
            tracker.epoch_ended(epoch, module)

    def log_scores(self, scores: Mapping[str, float | str]) -> None:
        for tracker in self.trackers:
            tracker.log_scores(scores)

    def log_result(self, result: Result) -> None:
        for tracker in self.trackers:
            tracker.log_result(result)


def check_loggers(logger: LoggerSettings) -> None:
    """Refuse what can be known to fail, before any data is read."""
    if logger.uses("tensorboard") and not find_spec("tensorboard"):
        raise RulError("logger=tensorboard needs TensorBoard. Run: pip install tensorboard")
    if logger.uses("wandb"):
        from rul.runs.tracking.wandb_tracker import check_names

        check_names(logger)
    for name in logger.targets:
        check_logger(logger, name)


@contextmanager
def open_tracker(config: RunConfig, *, is_trial: bool = False) -> Iterator[Trackers]:
    """As in Lightning, a `fast_dev_run` is not tracked."""
    with ExitStack() as stack:
        wanted = () if config.trainer.fast_dev_run else _trackers(config, is_trial)
        yield Trackers([stack.enter_context(tracker) for tracker in wanted])


def _trackers(config: RunConfig, is_trial: bool) -> Iterator[Tracker]:
    if config.logger.uses("wandb"):
        from rul.runs.tracking.wandb_tracker import WandbTracker

        yield WandbTracker(config, is_trial=is_trial)
    if config.logger.uses("tensorboard"):
        yield TensorBoardTracker(config)
    for name in config.logger.targets:
        yield LightningTracker(config, name)
