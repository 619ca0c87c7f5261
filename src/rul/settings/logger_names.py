"""`logger.name` holds either the kind of logger or, as in Lightning, the name of a W&B run."""

from typing import Literal, get_args

LoggerName = Literal["csv", "wandb", "tensorboard"]


def is_run_name(name: object) -> bool:
    return isinstance(name, str | int | float) and name not in get_args(LoggerName)
