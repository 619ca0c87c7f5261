"""`rul.fit`: training on cells in memory, with the configs of `rul train`."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from rul.cells import Cell
from rul.configs.composing import compose_values, override
from rul.configs.keys import key_of
from rul.datamodules.splits import split_cells
from rul.errors import RulError
from rul.fitting import threads
from rul.models.contract import Model
from rul.models.registry import register
from rul.models.staged_module import StagedModule
from rul.prediction import Predictor
from rul.runs.config import RunConfig
from rul.runs.data import check_signals
from rul.runs.progress_display import progress_bars
from rul.runs.training import train_and_score
from rul.settings.dotted_keys import assigned, flattened, within

_OF_A_RUN = ("output_dir", "resume", "logger", "sweep", "repeat")


def fit(
    cells: Iterable[Cell],
    model: str | type[Model[Any]] | None = None,
    overrides: Sequence[str] | Mapping[str, Any] = (),
    *,
    seed: int | None = None,
) -> Predictor:
    """Train a model, and calibrate its intervals. Nothing is written until its `save` is called.

    Args:
        cells: those whose `split` names a test set are left out.
        model: a name, or a class of your own; `fleet` unless an `experiment` brings its own.
        overrides: as for `rul train`, either as words or as a mapping of keys to values.
    """
    _check_model(model)
    listed = _checked(cells)
    config = _config(model, overrides, seed)
    with threads.limited():
        splits = replace(split_cells(listed, config.data.split), test=[])
        check_signals(config.new_model(), splits.cells, config.data)
        return train_and_score(config, splits, config.new_fitter(progress_bars(config))).predictor


def override_words(overrides: Sequence[str] | Mapping[str, Any]) -> list[str]:
    """As a command line has them."""
    if isinstance(overrides, Mapping):
        return [override(key, value) for key, value in flattened(overrides).items()]
    return [overrides] if isinstance(overrides, str) else list(overrides)


def _check_model(model: object) -> None:
    if isinstance(model, str | None) or (isinstance(model, type) and issubclass(model, Model)):
        return
    kind = model if isinstance(model, type) else type(model)
    if issubclass(kind, StagedModule):
        remedy = f"Give model={kind.model_name!r}, or use your own Trainer (docs/lightning.md)."
    elif issubclass(kind, Model):
        remedy = f"Give the class {kind.__name__}, not an instance."
    else:
        remedy = (
            "Wrap a network in a NetworkModel, which says what its inputs are "
            "(docs/guides/own-model.md). A LightningModule also trains under your own Trainer, on "
            "the datamodules of rul.lightning (docs/lightning.md)."
        )
    raise RulError(f"fit takes a model's name or a Model class, not {kind.__name__}. {remedy}")


def _checked(cells: Iterable[Cell]) -> list[Cell]:
    listed = list(cells) if isinstance(cells, Iterable) else [cells]
    if not all(isinstance(cell, Cell) for cell in listed):
        raise RulError("fit takes cells, not paths or tables. Read them with rul.read_cells first.")
    for cell_id, count in Counter(cell.cell_id for cell in listed).most_common(1):
        if count > 1:
            raise RulError(f"{count} cells are called {cell_id}. Give each an id of its own.")
    if listed and all("test" in (cell.split or "").lower() for cell in listed):
        raise RulError("every cell's split names a test set, which fit leaves out. Give others.")
    return listed


def _config(
    model: str | type[Model[Any]] | None,
    overrides: Sequence[str] | Mapping[str, Any],
    seed: int | None,
) -> RunConfig:
    words = override_words(overrides)
    keys = [key_of(word) for word in words]
    for key in keys:
        if within(key, *_OF_A_RUN) or (within(key, "data") and not within(key, "data.split")):
            raise RulError(f"{key}: fit takes its cells as given, and makes no run. Use rul train.")
    if model is None and not {"model", "experiment"} & set(keys):
        model = "fleet"
    first = ["data=custom", "data.split.test_fraction=0"]
    if model is not None:
        first.append(override("model", model if isinstance(model, str) else register(model).name))
    if seed is not None:
        words.append(f"seed={seed}")
    values = compose_values([*first, *words])
    # A callback that writes then does so where it would under a plain Trainer.
    return RunConfig.from_values(assigned(values, {"output_dir": "."}))
