"""Training and scoring one trial."""

import math
import time
import warnings
from contextlib import suppress
from typing import Any

from optuna import TrialPruned
from optuna.exceptions import StorageInternalError
from optuna.trial import Trial, TrialState
from sqlalchemy.exc import SQLAlchemyError

from rul.datamodules.splits import Splits
from rul.errors import RulError
from rul.models.contract import Model
from rul.runs.config import RunConfig
from rul.runs.tracking.opening import open_tracker
from rul.runs.training import fit
from rul.sweeps import gpu_faults
from rul.sweeps.objective import Objective
from rul.sweeps.pruning import Pruner
from rul.sweeps.study import SharedStudy

_MAX_ERROR_LENGTH = 500


def run_trial(
    study: SharedStudy,
    trial: Trial,
    splits: Splits,
    objective: Objective,
    device: int,
    *,
    device_works: bool = False,
) -> TrialState:
    """Whatever goes wrong in the trial itself is recorded in the study, not raised.

    An error of the GPU leaves the trial unfinished, unless the GPU has room or `device_works`.
    """
    plan, started_s = study.plan, time.perf_counter()
    pruner = Pruner(trial, study.trials if plan.settings.pruning else None)
    state, score = TrialState.PRUNED, None
    cause, is_device_fault, is_context_corrupt = "", False, False
    model: Model[Any] | None
    try:
        config = RunConfig.from_values(plan.trial_values(trial.number, trial.params, device))
        with open_tracker(config, is_trial=True) as tracker, warnings.catch_warnings():
            # A trial that is run again after a kill reports its first epochs a second time.
            warnings.filterwarnings("ignore", "The reported value is ignored")
            model = config.new_model()
            fitter = config.new_fitter([tracker, pruner])
            with suppress(TrialPruned):
                fit(model, splits, fitter.start())
                state, score = TrialState.COMPLETE, objective.score(model)
                if not math.isfinite(score):
                    raise RulError("its predictions are not numbers")
                tracker.log_scores({objective.metric: score})
            tracker.log_scores({"sweep/trial": trial.number, "sweep/state": state.name.lower()})
    except (SQLAlchemyError, StorageInternalError):
        raise
    except Exception as error:
        kind = "" if isinstance(error, RulError) else f"{type(error).__name__}: "
        cause = " ".join(f"{kind}{error}".split())[:_MAX_ERROR_LENGTH]
        is_device_fault, is_context_corrupt = (
            gpu_faults.is_device_fault(error),
            gpu_faults.corrupts_cuda_context(error),
        )
        state, score = TrialState.FAIL, None
    if state == TrialState.FAIL:
        model = None  # its weights may still be on the GPU
        if is_device_fault and not device_works and not gpu_faults.is_mostly_free(device):
            raise gpu_faults.DeviceFaultError(cause)
        trial.set_user_attr("error", cause)
    trial.set_user_attr("stages", pruner.stages)
    trial.set_user_attr("epochs", pruner.epochs)
    trial.set_user_attr("duration_s", round(time.perf_counter() - started_s, 2))
    study.optuna.tell(trial, score, state)
    if is_context_corrupt:
        raise gpu_faults.CorruptCudaContextError
    return state
