"""Typed, checked settings. Their values come from `conf/`, or from a saved model."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from rul.errors import RulError
from rul.settings.dotted_keys import nearest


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
            path = _config_path(values, fault["loc"], is_missing=fault["type"] == "missing")
            # A model's settings nest the features, which are a config group of their own.
            parts = path if path[:1] == ["features"] or not group else [group, *path]
            key = ".".join(parts)
            if fault["type"] == "extra_forbidden":
                close = nearest(".".join(path), cls._keys())
                section = key.removesuffix(".".join(path))
                remedy = f"Did you mean {section}{close}?" if close else "Leave it out."
                raise RulError(f"{key}: there is no such setting. {remedy}") from None
            given = "" if isinstance(fault["input"], dict) else f"={fault['input']}"
            cause = fault["msg"].removeprefix("Value error, ")
            raise RulError(f"{key}{given}: {cause}. Correct this setting.") from None

    @classmethod
    def _keys(cls) -> Iterator[str]:
        for name, field in cls.model_fields.items():
            yield name
            if isinstance(field.annotation, type) and issubclass(field.annotation, Settings):
                yield from (f"{name}.{inner}" for inner in field.annotation._keys())


def _config_path(values: Any, location: Sequence[int | str], *, is_missing: bool) -> list[str]:
    """Pydantic's location of a fault, without the members of a union that it tried."""
    path = []
    for part in location:
        children = dict(enumerate(values)) if isinstance(values, list | tuple) else values
        if isinstance(children, Mapping) and part in children:
            values = children[part]
        elif not (is_missing and part == location[-1]):
            continue
        path.append(str(part))
    return path
