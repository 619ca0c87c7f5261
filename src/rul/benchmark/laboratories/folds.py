"""Pretraining without some laboratories, and asking each model about those."""

import sys
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

import pandas as pd

from rul.benchmark.grid import run_or_skip
from rul.benchmark.laboratories.questions import (
    square_root_law,
    straight_line,
    thresholds_of,
)
from rul.benchmark.laboratories.scores import GENERAL
from rul.benchmark.laboratories.situations import (
    general_answers,
    law_answers,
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
_LAWS = {"straight line": straight_line, "square-root law": square_root_law}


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
    names = [name for name in laboratories if name not in data.suggests.get("not_scored", ())]
    if len(names) < 2:
        raise RulError(f"{data.root}: it has under two laboratories to score. Add more of them.")
    parts = []
    for fold in folds(names, data.suggests["folds"]):
        weights = _pretrained(folder, config, fold) if GENERAL in models else None
        others = [cell for name in laboratories if name not in fold for cell in laboratories[name]]
        pooled = cache(partial(_pooled, others, [name for name in models if name != GENERAL]))
        for name in fold:
            print(f"Scoring {name}", file=sys.stderr)
            if weights:
                weights.write(folder / "weights" / f"{name}.safetensors")
            answers = laboratory_answers(laboratories[name], weights, pooled)
            parts += [table.assign(laboratory=name) for table in answers]
    if not parts:
        raise RulError(f"{data.root}: no cell still runs at cycle 100, so none can be scored.")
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


def laboratory_answers(
    cells: Sequence[Cell], weights: Weights | None, pooled: Callable[[float], dict[str, Model[Any]]]
) -> Iterator[pd.DataFrame]:
    """`pooled` gives the other models at a threshold, as fitted on the other laboratories."""
    laws = {name: cache(law) for name, law in _LAWS.items()}
    for threshold in thresholds_of(cells):
        for situation in situations([cell.with_threshold(threshold) for cell in cells]):
            ended = situation.ended_references
            answers = {GENERAL: general_answers(weights, situation)} if weights else {}
            answers |= {name: law_answers(law, situation) for name, law in laws.items()}
            for name, model in pooled(threshold).items():
                answers[name] = model_answers(_fitted(name, ended) if ended else model, situation)
            for name, rows in answers.items():
                yield rows.assign(situation=situation.name, model=name, none_ended=not ended)


def _pooled(cells: Sequence[Cell], names: Sequence[str], threshold: float) -> dict[str, Model[Any]]:
    cells = [cell.with_threshold(threshold) for cell in cells]
    return {name: _fitted(name, cells) for name in names if any(c.end_of_life for c in cells)}


def _fitted(name: str, cells: Sequence[Cell]) -> Model[Any]:
    model = _config_of(name).new_model()
    model.fit(cells, [], Fitter())
    return model


@cache
def _config_of(name: str) -> RunConfig:
    return RunConfig.from_values(compose_values([f"model={name}"]))
