"""The tracker that a config asks for."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec

from rul.errors import RulError
from rul.runs.config import LoggerSettings, RunConfig
from rul.runs.tracking.tensorboard_tracker import TensorBoardTracker
from rul.runs.tracking.tracker import Tracker


def check_installed(logger: LoggerSettings) -> None:
    if logger.name == "tensorboard" and not find_spec("tensorboard"):
        raise RulError("logger=tensorboard needs TensorBoard. Run: pip install tensorboard")


@contextmanager
def open_tracker(config: RunConfig, *, is_trial: bool = False) -> Iterator[Tracker]:
    tracker: Tracker
    if config.logger.name == "wandb":
        from rul.runs.tracking.wandb_tracker import WandbTracker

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
