"""Repeating a run over seeds and held-out cells, and pooling the repeats into one result."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import pandas as pd

from rul.datamodules.splits import TEST, Splits, leave_one_cell_out
from rul.errors import RulError
from rul.evaluation.metrics import score
from rul.prediction.predictor import load
from rul.prediction.result import Result, join_tables, standing_metrics, standing_notices
from rul.runs import folder as run_folder
from rul.runs.config import RepeatSettings, RunConfig
from rul.runs.folder import read_table
from rul.wording import counted

_HIGHER_IS_BETTER = ("_r2", "_accuracy", "_horizon", "_coverage")
_SPREAD_OVER_SEEDS = ("_mae", "_rmse", *_HIGHER_IS_BETTER)


def repeats(config: RunConfig, splits: Splits) -> Iterator[tuple[RunConfig, Splits]]:
    """Each repeat is a whole run of its own, in a folder under `repeats/`."""
    for seed in _seeds(config):
        for number, fold in enumerate(_folds(config, splits), start=1):
            name, data = f"seed{seed}", config.data
            if config.repeat.leave_one_cell_out:
                name += f"_fold{number}"
                ids = {"train": fold.train, "val": fold.val, "test": fold.test}
                split = {key: [cell.cell_id for cell in cells] for key, cells in ids.items()}
                data = data.model_copy(update={"split": data.split.model_copy(update=split)})
            changes = {
                "seed": seed,
                "output_dir": str(config.folder / "repeats" / name),
                "repeat": RepeatSettings(),
                "data": data,
                "logger": config.logger.for_part(name, group=config.folder.name),
            }
            yield config.model_copy(update=changes), fold


def read_repeat(config: RunConfig, splits: Splits) -> Result:
    """A repeat that had finished before the run was interrupted."""
    folder = config.folder
    soh, history = folder / "soh.csv", folder / run_folder.HISTORY
    return Result(
        title="",
        predictor=load(folder),
        cells=splits.cells,
        predictions=read_table(folder / "predictions.csv"),
        soh=read_table(soh) if soh.is_file() else None,
        history=read_table(history) if history.is_file() else pd.DataFrame(),
    )


def pooled(
    config: RunConfig, splits: Splits, results: Sequence[Result]
) -> tuple[Result, pd.DataFrame]:
    """Scores of the held-out rows of all repeats together, and a row of scores for each seed."""
    seeds = _seeds(config)
    seed_of = [seed for seed in seeds for _ in range(len(results) // len(seeds))]
    by_cell = config.repeat.leave_one_cell_out

    def held_out(table: pd.DataFrame, seed: int) -> pd.DataFrame:
        kept = table["split"] == TEST if by_cell else table["split"] != "train"
        return table[kept].assign(seed=seed)

    predictions, soh = join_tables(
        [
            (held_out(one.predictions, seed), None if one.soh is None else held_out(one.soh, seed))
            for one, seed in zip(results, seed_of, strict=True)
        ]
    )
    predictor = results[0].predictor
    evaluation = predictor.training.evaluation
    by_seed = pd.DataFrame(
        score(
            predictions[predictions["seed"] == seed],
            None if soh is None else soh[soh["seed"] == seed],
            evaluation,
        )
        for seed in seeds
    )
    metrics = score(predictions, soh, evaluation) | standing_metrics(predictor, splits.cells)
    for name, values in by_seed.items():
        if len(seeds) > 1 and name.endswith(_SPREAD_OVER_SEEDS) and "/baseline_" not in name:
            worst = values.min() if name.endswith(_HIGHER_IS_BETTER) else values.max()
            spread = {"mean": values.mean(), "median": values.median(), "worst": worst}
            metrics |= {f"{name}_seed_{kind}": float(value) for kind, value in spread.items()}
    metrics |= {"run/mixes_cycles": int(splits.mixes_cycles), "run/seeds": len(seeds)}
    how = "each cell held out in turn, " if by_cell else ""
    result = Result(
        title=f"{predictor.model.name} on {config.data.name}: {how}{counted(len(seeds), 'seed')}",
        predictor=predictor,
        cells=[replace(cell, split=TEST) for cell in splits.cells] if by_cell else splits.cells,
        predictions=predictions,
        soh=soh,
        metrics=metrics,
        history=results[0].history,
        notices=[*standing_notices(predictor, splits.cells), *splits.notes],
    )
    return result, by_seed.set_axis(pd.Index(seeds, name="seed")).reset_index()


def _seeds(config: RunConfig) -> list[int]:
    return list(dict.fromkeys(config.repeat.seeds or [config.seed]))


def _folds(config: RunConfig, splits: Splits) -> list[Splits]:
    if not config.repeat.leave_one_cell_out:
        return [splits]
    skip_censored = config.new_model().gives_rul
    folds = list(
        leave_one_cell_out(splits, config.data.split.val_fraction, skip_censored=skip_censored)
    )
    if splits.mixes_cycles or not folds:
        raise RulError(
            "repeat.leave_one_cell_out needs a split by cell, and cells that reach their end of "
            "life. Turn it off, or change the data."
        )
    return folds
