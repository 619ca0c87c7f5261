"""Typed, checked settings. Their values come from `conf/`, or from a saved model."""

from collections.abc import Mapping
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from rul.errors import RulError


class Settings(BaseModel):
    """A field added after a release needs a default, so that saved models still load."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @classmethod
    def parse(cls, values: Mapping[str, Any], group: str) -> Self:
        """Check `values`; a fault is named by its config key, which starts with `group`."""
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            fault = error.errors()[0]
            path = [str(part) for part in fault["loc"]]
            # A model's settings nest the features, which are a config group of their own.
            key = ".".join(path if path[:1] == ["features"] or not group else [group, *path])
            given = "" if isinstance(fault["input"], dict) else f"={fault['input']}"
            cause = fault["msg"].removeprefix("Value error, ")
            raise RulError(f"{key}{given}: {cause}. Correct this setting.") from None
