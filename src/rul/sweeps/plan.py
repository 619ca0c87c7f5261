"""What a sweep is asked to do, checked."""

import difflib
import hashlib
import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import ConfigDict, Field, PositiveInt

from rul.configs.addresses import split_password
from rul.errors import RulError
from rul.fitting.devices import device_indices, device_kind
from rul.runs.config import RunConfig
from rul.settings import Settings
from rul.settings.dotted_keys import assigned, differing, flattened
from rul.sweeps.legacy_defaults import with_original_settings
from rul.sweeps.space import Space


class SweepSettings(Settings):
    model_config = ConfigDict(coerce_numbers_to_str=True)

    name: str = Field(min_length=1, max_length=200)
    n_trials: PositiveInt | None
    workers: PositiveInt | None
    storage: str | None
    sampler: Literal["tpe", "grid"]
    pruning: bool
    space: dict[str, Any]


@dataclass(frozen=True)
class Plan:
    """`base` is the run that each trial changes; its folder is the sweep's."""

    base: RunConfig
    settings: SweepSettings
    space: Space
    password: str | None = field(repr=False)

    @classmethod
    def from_values(cls, values: Mapping[str, Any], fixed: Sequence[str] = ()) -> Self:
        """The keys in `fixed` were set by hand, and are taken out of the search."""
        values = with_original_settings(values, fixed)
        given, password = dict(values["sweep"]), None
        if isinstance(given.get("storage"), str):
            given["storage"], password = split_password(given["storage"])
        settings = SweepSettings.parse(given, "sweep")
        base = RunConfig.from_values({key: values[key] for key in values if key != "sweep"})
        if base.repeat.seeds or base.repeat.leave_one_cell_out:
            raise RulError(
                "a sweep trains each trial once, on one split. Leave `repeat` out, and give it "
                "to the run of best.yaml."
            )
        dimensions = Space.parse(settings.space).dimensions
        space = Space({key: dimensions[key] for key in dimensions if key not in fixed})
        plan = cls(base, settings, space, password)
        plan._check_space()
        return plan

    @property
    def folder(self) -> Path:
        return self.base.folder

    @property
    def n_trials(self) -> int:
        wanted = self.settings.n_trials
        if self.settings.sampler == "grid":
            size = len(self.space.grid())
            return min(wanted or size, size)
        if wanted is None:
            raise RulError("sweep.n_trials=null suits a grid only. Give a number.")
        return wanted

    def identity(self) -> dict[str, Any]:
        """All that must stay the same for two trials to be compared, on whichever machine."""
        base = self.base
        # Left out while unset, so that a study from before them is still found by its digest.
        unset = {name for name in ("cells", "kinds") if base.data.options.get(name) is None}
        left_out: Any = {"root": True, "suggests": True, "options": unset}
        left_out |= {} if base.data.soh_basis else {"soh_basis": True}
        return {
            "seed": base.seed,
            "data": base.data.model_dump(mode="json", exclude=left_out),
            "model": base.model,
            "features": base.features,
            "evaluation": base.evaluation.model_dump(mode="json"),
            **base.training_values(),
            "sweep": self.settings.model_dump(include={"name", "sampler"})
            | {"space": self.space.description()},
        }

    def refuse_if_other(self, identity: Mapping[str, Any], where: str, remedy: str) -> None:
        ours = json.loads(json.dumps(self.identity()))
        if keys := differing(identity, ours):
            then, now = (flattened(one).get(keys[0]) for one in (identity, ours))
            raise RulError(
                f"{where} began with {keys[0]}={then}, not {now}, and trials of the two cannot "
                f"be compared. Restore the setting, or {remedy}."
            )

    def in_subfolder(self) -> Self:
        """A folder that the same command finds again, and that another command does not."""
        root = self.base.stored_values()["data"]["root"]
        text = json.dumps([self.identity(), root, self.settings.storage], sort_keys=True)
        name = re.sub(r"[^\w.-]", "_", self.settings.name)
        folder = self.folder / f"{name}_{hashlib.sha256(text.encode()).hexdigest()[:8]}"
        return replace(self, base=self.base.model_copy(update={"output_dir": str(folder)}))

    def worker_devices(self) -> list[int]:
        """A device for each worker: by default every GPU, or one worker on the CPU."""
        trainer = self.base.trainer
        if device_kind(trainer) != "cpu" and trainer.devices == 1:
            trainer = trainer.model_copy(update={"devices": "auto"})
        devices = device_indices(trainer)
        return [devices[i % len(devices)] for i in range(self.settings.workers or len(devices))]

    def trial_values(self, number: int, params: Mapping[str, Any], device: int) -> dict[str, Any]:
        logger = self.base.logger.for_part(f"trial{number}", group=self.folder.resolve().name)
        changes = {
            "output_dir": str(self.folder / "trials" / f"trial{number}"),
            "trainer.devices": 1 if device_kind(self.base.trainer) == "cpu" else [device],
            "trainer.strategy": "auto",
            "logger.group": logger.group,
            "logger.run_name": logger.run_name,
        }
        return assigned(self.base.stored_values(), self.space.settings(params) | changes)

    def base_settings(self) -> dict[str, Any]:
        """The model's and the features' settings by config key, unwritten defaults included."""
        model = self.base.new_model().description()
        return flattened({"features": model.pop("features", {}), "model": model})

    def _check_space(self) -> None:
        if not self.space.dimensions:
            raise RulError("sweep.space: it leaves nothing to search. Add a setting to it.")
        known = [key for key in self.base_settings() if key != "model.name"]
        for key in self.space.dimensions:
            name = key.rpartition(".")[2].replace("learning_rate", "lr")
            if "schedule" in key and name in (self.base.optimizer or ()):
                raise RulError(
                    f"sweep.space.{key}: optimizer.{name} overrules it in every trial. "
                    "Leave one of the two out."
                )
            if key not in known:
                close = difflib.get_close_matches(key, known, n=1, cutoff=0.8)
                raise RulError(
                    f"sweep.space.{key}: model={self.base.model['name']} has no such setting. "
                    + (f"Did you mean {close[0]}?" if close else "Name one of model or features.")
                )
