"""Running a sweep, or this machine's part of one."""

import shlex
import sys
from contextlib import closing
from dataclasses import replace
from functools import partial

import torch
from optuna.trial import TrialState

from rul.datamodules.splits import Splits
from rul.errors import RulError
from rul.fitting import threads
from rul.runs import folder as run_folder
from rul.runs.data import check_signals, load_splits
from rul.runs.folder_lock import refuse_if_input, refuse_if_used
from rul.runs.tracking.opening import check_loggers
from rul.sweeps.gpu_faults import CorruptCudaContextError, DeviceFaultError
from rul.sweeps.legacy_defaults import EDITION, EDITION_KEY
from rul.sweeps.objective import Objective
from rul.sweeps.plan import Plan
from rul.sweeps.results import Outcome, trial_line, write_report, write_tables
from rul.sweeps.study import SharedStudy, open_study
from rul.sweeps.trial import run_trial
from rul.sweeps.workers import run_workers
from rul.wording import counted

# One trial may simply be too large. Two in a row point to the GPU.
_MAX_CONSECUTIVE_FAULTS = 2


@threads.limited()
def sweep(plan: Plan) -> Outcome:
    """Run trials until the study holds `plan.n_trials`, and write its results."""
    _refuse_if_used(plan)
    check_loggers(plan.base.logger)
    n_trials, devices = plan.n_trials, plan.worker_devices()
    splits = replace(load_splits(plan.base.data), test=[])
    check_signals(plan.base.new_model(), splits.cells, plan.base.data)
    objective = Objective.of(plan.base, splits)
    with open_study(plan) as study:
        study.register_or_check(splits)
        left = n_trials - sum(trial.state.is_finished() for trial in study.trials())
    if not (marker := plan.folder / run_folder.SWEEP).is_file():
        run_folder.write_yaml(marker, plan.identity() | {EDITION_KEY: EDITION})
    if left > 0:
        at_once = min(len(devices), left)
        print(f"{left} of {n_trials} trials to go, {at_once} at a time: {plan.folder}", flush=True)
        # The first optimiser imports much of torch: once here, not once in each worker.
        torch.optim.SGD([torch.zeros(1)]).zero_grad()
        devices = run_workers(partial(_work, plan, splits, objective), devices, tasks=left)
    with open_study(plan) as study, study.locked():
        outcome = Outcome(plan, objective, study.trials())
        write_tables(outcome)
        write_report(outcome, splits)
    if plan.base.logger.uses("wandb"):
        _print_sync_command(plan)
    left = n_trials - sum(trial.state.is_finished() for trial in outcome.trials)
    if left > 0 and not devices:
        raise RulError(
            f"no worker is left, with {counted(left, 'trial')} to go. Free a GPU, or name another "
            "with trainer.devices=[N]; the same command then continues the sweep."
        )
    return outcome


def _work(plan: Plan, splits: Splits, objective: Objective, device: int) -> None:
    try:
        with open_study(plan) as study:
            _take_trials(study, splits, objective, device)
    finally:
        if plan.base.logger.uses("wandb"):
            import wandb

            # A worker ends without the exit handlers that would do this.
            wandb.teardown()


def _take_trials(study: SharedStudy, splits: Splits, objective: Objective, device: int) -> None:
    """A trial that meets a fault of the GPU is requeued. The next shows which was at fault."""
    faults: dict[int, str] = {}  # by trial, since the last one without a fault
    suspects: set[int] = set()
    with closing(study.take_trials(but=faults)) as trials:
        for trial in trials:
            try:
                works = trial.number in suspects and not faults
                state = run_trial(study, trial, splits, objective, device, device_works=works)
            except DeviceFaultError as fault:
                study.requeue(trial)
                faults[trial.number] = str(fault)
                if len(faults) == _MAX_CONSECUTIVE_FAULTS:
                    break
                continue
            except CorruptCudaContextError:
                _show(study, objective, trial.number)
                raise
            _show(study, objective, trial.number)
            if state != TrialState.FAIL:
                suspects.update(faults)
                faults.clear()
    if faults:
        raise DeviceFaultError(
            f"The worker on GPU {device} stops and requeues {counted(len(faults), 'trial')}: "
            f"{faults.popitem()[1]}"
        )


def _show(study: SharedStudy, objective: Objective, number: int) -> None:
    with study.locked():
        outcome = Outcome(study.plan, objective, study.trials())
        write_tables(outcome)
    print(trial_line(outcome, number), flush=True)


def _print_sync_command(plan: Plan) -> None:
    pattern = "trials/*/wandb/offline-run-*"
    if any(plan.folder.glob(pattern)):
        command = f"wandb login && wandb sync {shlex.quote(str(plan.folder))}/{pattern}"
        print(f"W&B recorded offline. To upload: {command}", file=sys.stderr)


def _refuse_if_used(plan: Plan) -> None:
    refuse_if_input(plan.base)
    if (plan.folder / run_folder.SWEEP).is_file():
        stored = run_folder.read_config(plan.folder, run_folder.SWEEP)
        stored.pop(EDITION_KEY, None)
        plan.refuse_if_other(stored, f"{plan.folder}: this sweep", "choose another output_dir")
    else:
        refuse_if_used(plan.folder)
