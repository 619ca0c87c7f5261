"""Running a config: one training, or its repeats over seeds and held-out cells."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from rul.datamodules.splits import Splits
from rul.files import write_csv
from rul.fitting import threads
from rul.fitting.progress import Observer
from rul.fitting.trainer_settings import TrainerSettings
from rul.prediction.result import Result
from rul.prediction.saved import MODEL_FOLDER, write_model
from rul.reports.run import write_run_report
from rul.runs import folder as run_folder
from rul.runs.config import RunConfig
from rul.runs.data import check_signals, load_splits
from rul.runs.folder_lock import locked_run_folder, refuse_if_input
from rul.runs.progress_display import BestEpochPage, progress_bars
from rul.runs.provenance import begin_run, finish_run
from rul.runs.repeats import pooled, read_repeat, repeats
from rul.runs.tracking.opening import check_loggers, open_tracker
from rul.runs.training import evaluation_settings, train_and_score

Announce = Callable[[Result], None]


def run(
    config: RunConfig, *, resume: bool = False, announce: Announce = lambda result: None
) -> Result:
    """`announce` is given the result once the folder is complete, before anything is uploaded."""
    refuse_if_input(config)
    check_loggers(config.logger)
    with locked_run_folder(config.folder, resume=resume), threads.limited():
        splits = load_splits(config.data)
        check_signals(config.new_model(), splits.cells, config.data)
        splits = replace(splits, notes=(*splits.notes, *_debugging_notes(config.trainer)))
        if config.repeat.leave_one_cell_out or config.repeat.seeds:
            result = _run_repeats(config, splits)
            announce(result)
            return result
        return run_once(config, splits, announce=announce)


def run_once(
    config: RunConfig,
    splits: Splits,
    *,
    report: bool = True,
    announce: Announce = lambda result: None,
) -> Result:
    """Train on `splits` and fill the run's folder, continuing from any checkpoints in it."""
    folder = config.folder
    begin_run(config, splits)
    with open_tracker(config) as tracker:
        observers: list[Observer] = [tracker, *progress_bars(config)]
        watchers: dict[str, Any] = {}
        if config.callbacks.best_epoch_page:
            page = BestEpochPage(folder, splits.val, evaluation_settings(config, splits))
            observers.append(page)
            watchers["on_new_model"] = page.watch
        (folder / run_folder.CHECKPOINTS).mkdir(exist_ok=True)
        fitter = config.new_fitter(observers, resumable=True)
        result = train_and_score(config, splits, fitter, **watchers)
        write_model(result.predictor.model, result.predictor.training, folder / MODEL_FOLDER)
        if report:
            write_run_report(folder / run_folder.REPORT, result)
        finish_run(folder, result)
        try:
            announce(result)
        finally:
            tracker.log_result(result)
    return result


def _debugging_notes(trainer: TrainerSettings) -> list[str]:
    return [
        f"trainer.{key} trains on a few batches only. These scores say nothing about the model."
        for key in ("fast_dev_run", "overfit_batches")
        if getattr(trainer, key)
    ]


def _run_repeats(config: RunConfig, splits: Splits) -> Result:
    begin_run(config, splits)
    results = [
        read_repeat(repeat, its_splits)
        if run_folder.is_finished(repeat.folder)
        else run_once(repeat, its_splits, report=False)
        for repeat, its_splits in repeats(config, splits)
    ]
    result, by_seed = pooled(config, splits, results)
    write_csv(config.folder / run_folder.SEEDS, by_seed)
    write_run_report(config.folder / run_folder.REPORT, result)
    finish_run(config.folder, result)
    return result
