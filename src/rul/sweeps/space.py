"""A search space: for each config key, a list of choices or a range."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any, Self

from optuna import Trial
from pydantic import model_validator

from rul.errors import RulError
from rul.settings import Settings

_MAX_GRID_POINTS = 100_000


class Range(Settings):
    """Whole numbers if both ends are written without a decimal point."""

    low: int | float
    high: int | float
    log: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.low > self.high or (self.log and self.low <= 0):
            raise ValueError("low must not exceed high, and must be positive with log")
        return self


@dataclass(frozen=True)
class Space:
    """Optuna stores scalars only, so a choice such as [3, 9] is known to it by its JSON."""

    dimensions: Mapping[str, Range | list[Any]]

    @classmethod
    def parse(cls, nested: Mapping[str, Any]) -> Self:
        return cls(_dimensions(nested, ""))

    def sample(self, trial: Trial) -> None:
        """Give `trial` the parameters that it lacks."""
        for key, dimension in self.dimensions.items():
            if isinstance(dimension, list):
                trial.suggest_categorical(key, _labels(dimension))
            elif isinstance(dimension.low, int) and isinstance(dimension.high, int):
                trial.suggest_int(key, dimension.low, dimension.high, log=dimension.log)
            else:
                trial.suggest_float(key, dimension.low, dimension.high, log=dimension.log)

    def settings(self, params: Mapping[str, Any]) -> dict[str, Any]:
        """The config values that a trial's parameters stand for."""
        return {
            key: next(choice for choice in dimension if _label(choice) == params[key])
            if isinstance(dimension, list)
            else params[key]
            for key, dimension in self.dimensions.items()
            if key in params
        }

    def params(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        """The parameters of those config values that lie in the space."""
        return {
            key: _label(settings[key])
            for key, dimension in self.dimensions.items()
            if _holds(dimension, settings.get(key, ...))
        }

    def grid(self) -> list[dict[str, Any]]:
        lists, size = [], 1
        for key, dimension in self.dimensions.items():
            if not isinstance(dimension, list):
                raise RulError(f"sweep.space.{key}: a grid takes no range. List its values.")
            lists.append(_labels(dimension))
            size *= len(dimension)
        if size > _MAX_GRID_POINTS:
            raise RulError(
                f"sweep.space: its grid has {size} points, over the limit of {_MAX_GRID_POINTS}. "
                "List fewer values, or use sweep.sampler=tpe."
            )
        return [dict(zip(self.dimensions, point, strict=True)) for point in product(*lists)]

    def description(self) -> dict[str, Any]:
        return {
            key: dimension if isinstance(dimension, list) else dimension.model_dump()
            for key, dimension in self.dimensions.items()
        }


def _dimensions(nested: Mapping[str, Any], prefix: str) -> dict[str, Range | list[Any]]:
    found: dict[str, Range | list[Any]] = {}
    for name, value in nested.items():
        key = f"{prefix}{name}"
        if isinstance(value, list) and value:
            found[key] = value
        elif isinstance(value, Mapping) and {"low", "high"} & set(value):
            found[key] = Range.parse(value, f"sweep.space.{key}")
        elif isinstance(value, Mapping):
            found |= _dimensions(value, f"{key}.")
        elif value is not None:
            raise RulError(
                f"sweep.space.{key}={value}: give a list of choices, a range such as "
                "{low: 0.001, high: 0.1, log: true}, or null to leave it out."
            )
    return found


def _holds(dimension: Range | list[Any], value: Any) -> bool:
    if isinstance(dimension, list):
        return value in dimension
    return isinstance(value, int | float) and dimension.low <= value <= dimension.high


def _labels(choices: list[Any]) -> list[Any]:
    return list(dict.fromkeys(map(_label, choices)))


def _label(choice: Any) -> Any:
    return json.dumps(choice) if isinstance(choice, list | dict) else choice
