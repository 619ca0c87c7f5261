"""Pretraining without some laboratories, and asking each model about those."""

import sys
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

from rul.benchmark.grid import run_or_skip
from rul.benchmark.laboratories.scores import GENERAL
from rul.benchmark.laboratories.situations import (
    NO_REFERENCE,
    general_answers,
    model_answers,
    situations,
)
from rul.cells import Cell
from rul.configs.composing import compose_values, quoted
from rul.errors import RulError
from rul.fitting.fitter import Fitter
from rul.models.contract import Model
from rul.models.general.weights import Weights, read_weights
from rul.readers.datasets.laboratories import LABORATORY, read_laboratories
from rul.runs.config import RunConfig

MODELS = (GENERAL, "fleet", "mean_life")


def pretraining_config(root: Path | None, overrides: Sequence[str]) -> RunConfig:
    words = ["experiment=general_pretraining", *([quoted("data.root", root)] if root else [])]
    return RunConfig.from_values(compose_values([*words, *overrides]))


def held_out_answers(folder: Path, config: RunConfig, models: Sequence[str]) -> pd.DataFrame:
    """A row for each answer. Each fold's run is kept in `folder`, and never run again."""
    data = config.data
    laboratories = defaultdict(list)
    for cell in read_laboratories(
        Path(data.root).expanduser() if data.root else None, data.options["more"]
    ):
        laboratories[cell.metadata[LABORATORY]].append(cell)
    ended = [name for name, cells in laboratories.items() if any(c.end_of_life for c in cells)]
    if len(ended) < 2:
        raise RulError(f"{data.root}: under two laboratories have ended cells. Add more of them.")
    parts = []
    for fold in folds(ended, data.suggests["folds"]):
        weights = _pretrained(folder, config, fold) if GENERAL in models else None
        others = [cell for name in laboratories if name not in fold for cell in laboratories[name]]
        pooled = {name: _fitted(name, others) for name in models if name != GENERAL}
        for name in fold:
            print(f"Scoring {name}", file=sys.stderr)
            if weights:
                weights.write(folder / "weights" / f"{name}.safetensors")
            answers = _answers(laboratories[name], weights, pooled)
            parts += [table.assign(laboratory=name) for table in answers]
    if not parts:
        raise RulError(f"{data.root}: no cell lives 100 cycles or more, so none can be scored.")
    return pd.concat(parts, ignore_index=True)


def folds(names: Sequence[str], stated: Sequence[Sequence[str]]) -> list[list[str]]:
    found = [[name for name in fold if name in names] for fold in stated]
    for name in names:
        if not any(name in fold for fold in found):
            min(found, key=len).append(name)
    found = [fold for fold in found if fold]
    return found if len(found) > 1 else [[name] for name in names]


def _pretrained(folder: Path, config: RunConfig, fold: list[str]) -> Weights:
    place = folder / f"without_{'_'.join(fold)[:100]}"
    data = config.data.model_copy(update={"options": config.data.options | {"test": fold}})
    print(f"Pretraining without {', '.join(fold)}", file=sys.stderr)
    run_or_skip(config.model_copy(update={"data": data, "output_dir": str(place)}))
    return read_weights(place)


def _answers(
    cells: Sequence[Cell], weights: Weights | None, pooled: dict[str, Model[Any]]
) -> Iterator[pd.DataFrame]:
    for situation in situations(cells):
        if weights:
            yield general_answers(weights, situation).assign(model=GENERAL)
        # With no ended cell at hand, a model can only learn from the other laboratories.
        alone = situation.name == NO_REFERENCE or not any(
            c.end_of_life for c in situation.references
        )
        for name, model in pooled.items():
            model = model if alone else _fitted(name, situation.references)
            yield model_answers(model, situation).assign(model=name)


def _fitted(name: str, cells: Sequence[Cell]) -> Model[Any]:
    model = _config_of(name).new_model()
    model.fit(cells, [], Fitter())
    return model


@cache
def _config_of(name: str) -> RunConfig:
    return RunConfig.from_values(compose_values([f"model={name}"]))
