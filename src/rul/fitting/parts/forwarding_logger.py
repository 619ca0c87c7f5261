"""The logger that each stage's Trainer is given."""

from collections.abc import Callable, Mapping
from typing import Any

from lightning.pytorch.loggers import Logger
from lightning.pytorch.loggers.logger import DummyExperiment


class ForwardingLogger(Logger):
    """Hands on what is logged, since a run's loggers outlast the Trainers of its stages."""

    def __init__(
        self, receive: Callable[[Mapping[str, float], int], None], folder: str, experiment: Any
    ) -> None:
        super().__init__()
        self._receive, self._folder = receive, folder
        self.experiment = DummyExperiment() if experiment is None else experiment

    @property
    def name(self) -> str:
        return ""

    @property
    def version(self) -> str:
        return ""

    @property
    def save_dir(self) -> str:
        return self._folder

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        self._receive(metrics, step or 0)

    def log_hyperparams(self, params: Any, *args: Any, **kwargs: Any) -> None:
        """The loggers have the whole config."""
