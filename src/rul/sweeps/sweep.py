"""Carrying out a sweep, or this machine's part of one."""

import shlex
import sys
from dataclasses import replace
from functools import partial

import torch

from rul.datamodules.splits import Splits
from rul.runs import folder as run_folder
from rul.runs.claim import refuse_if_input, refuse_if_used
from rul.runs.data import check_signals, fingerprint, load_splits
from rul.runs.tracking.opening import check_installed
from rul.sweeps.objective import Objective
from rul.sweeps.plan import Plan
from rul.sweeps.results import Outcome, trial_line, write_report, write_tables
from rul.sweeps.study import open_study
from rul.sweeps.trial import run_trial
from rul.sweeps.workers import run_workers


def sweep(plan: Plan) -> Outcome:
    """Run trials until the study holds `plan.n_trials`, and write its results."""
    _refuse_if_used(plan)
    check_installed(plan.base.logger)
    n_trials, devices = plan.n_trials, plan.worker_devices()
    splits = replace(load_splits(plan.base.data), test=[])
    check_signals(plan.base.new_model(), splits.cells, plan.base.data)
    objective = Objective.of(plan.base, splits)
    with open_study(plan) as study:
        study.agree_on(f"{fingerprint(splits.train)} {fingerprint(splits.val)}")
        left = n_trials - sum(trial.state.is_finished() for trial in study.trials())
    run_folder.write_yaml(plan.folder / run_folder.SWEEP, plan.identity())
    if left > 0:
        devices = devices[:left]
        print(
            f"{left} of {n_trials} trials to go, {len(devices)} at a time: {plan.folder}",
            flush=True,
        )
        # The first optimiser imports much of torch: once here, not once in each worker.
        torch.optim.SGD([torch.zeros(1)]).zero_grad()
        run_workers(partial(_work, plan, splits, objective), devices, most_restarts=2 * left)
    with open_study(plan) as study, study.locked():
        outcome = Outcome(plan, objective, study.trials())
        write_tables(outcome)
        write_report(outcome, splits)
    if plan.base.logger.name == "wandb":
        _say_how_to_sync(plan)
    return outcome


def _work(plan: Plan, splits: Splits, objective: Objective, device: int) -> None:
    with open_study(plan) as study:
        for trial in study.take_trials():
            run_trial(study, trial, splits, objective, device)
            with study.locked():
                outcome = Outcome(plan, objective, study.trials())
                write_tables(outcome)
            print(trial_line(outcome, trial.number), flush=True)
    if plan.base.logger.name == "wandb":
        import wandb

        # A worker ends without the exit handlers that would do this.
        wandb.teardown()


def _say_how_to_sync(plan: Plan) -> None:
    pattern = "trials/*/wandb/offline-run-*"
    if any(plan.folder.glob(pattern)):
        command = f"wandb login && wandb sync {shlex.quote(str(plan.folder))}/{pattern}"
        print(f"W&B recorded offline. To upload: {command}", file=sys.stderr)


def _refuse_if_used(plan: Plan) -> None:
    refuse_if_input(plan.base)
    if (plan.folder / run_folder.SWEEP).is_file():
        stored = run_folder.read_config(plan.folder, run_folder.SWEEP)
        plan.refuse_if_other(stored, f"{plan.folder}: this sweep", "choose another output_dir")
    else:
        refuse_if_used(plan.folder)
