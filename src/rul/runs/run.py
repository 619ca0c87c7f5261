"""Carrying out a config: one training, or its repeats over seeds and held-out cells."""

from typing import Any

from rul.datamodules.splits import Splits
from rul.files import write_csv
from rul.fitting.fitter import Fitter
from rul.fitting.progress import Observer
from rul.prediction.result import Result
from rul.prediction.saved import MODEL_FOLDER, save
from rul.reports.run import write_run_report
from rul.runs import folder as run_folder
from rul.runs.claim import claimed, refuse_if_input
from rul.runs.config import RunConfig
from rul.runs.data import check_signals, load_splits
from rul.runs.observers import BestEpochPage, ProgressBar
from rul.runs.repeats import pooled, read_repeat, repeats
from rul.runs.tracking.opening import check_installed, open_tracker
from rul.runs.training import evaluation_settings, train_and_score


def run(config: RunConfig, *, resume: bool = False) -> Result:
    refuse_if_input(config)
    check_installed(config.logger)
    with claimed(config.folder, resume=resume):
        splits = load_splits(config.data)
        check_signals(config.new_model(), splits.cells, config.data)
        if config.repeat.leave_one_cell_out or config.repeat.seeds:
            return _run_repeats(config, splits)
        return run_once(config, splits)


def run_once(config: RunConfig, splits: Splits, *, report: bool = True) -> Result:
    """Train on `splits` and fill the run's folder, continuing from any checkpoints in it."""
    folder = config.folder
    run_folder.begin(config, splits)
    with open_tracker(config) as tracker:
        observers: list[Observer] = [tracker]
        if config.callbacks.progress_bar:
            observers.append(ProgressBar())
        watchers: dict[str, Any] = {}
        if config.callbacks.best_epoch_page:
            page = BestEpochPage(folder, splits.val, evaluation_settings(config, splits))
            observers.append(page)
            watchers["on_new_model"] = page.watch
        (folder / run_folder.CHECKPOINTS).mkdir(exist_ok=True)
        fitter = Fitter(
            seed=config.seed,
            trainer=config.trainer,
            checkpoints=folder / run_folder.CHECKPOINTS,
            checkpoint_every_s=config.callbacks.checkpoint_every_s,
            observers=observers,
        )
        result = train_and_score(config, splits, fitter, **watchers)
        save(result.predictor, folder / MODEL_FOLDER)
        if report:
            write_run_report(folder / run_folder.REPORT, result)
        run_folder.finish(folder, result)
        tracker.log_result(result)
    return result


def _run_repeats(config: RunConfig, splits: Splits) -> Result:
    run_folder.begin(config, splits)
    results = [
        read_repeat(repeat, its_splits)
        if run_folder.is_finished(repeat.folder)
        else run_once(repeat, its_splits, report=False)
        for repeat, its_splits in repeats(config, splits)
    ]
    result, by_seed = pooled(config, splits, results)
    write_csv(config.folder / run_folder.SEEDS, by_seed)
    write_run_report(config.folder / run_folder.REPORT, result)
    run_folder.finish(config.folder, result)
    return result
