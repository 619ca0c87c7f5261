"""What a sweep leaves in its folder, and prints."""

import shlex
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import optuna
import pandas as pd
import yaml
from optuna.trial import FrozenTrial, TrialState

from rul.configs.composing import CONF_DIR, compose_values
from rul.datamodules.splits import Splits
from rul.errors import RulError
from rul.files import write_csv, write_text
from rul.fitting.trainer_settings import CIRCUMSTANCES
from rul.reports.sweep import SweepSummary, write_sweep_report
from rul.runs import folder as run_folder
from rul.runs.config import CallbackSettings, RunConfig
from rul.settings import own_code
from rul.settings.dotted_keys import assigned, differing, flattened
from rul.sweeps.objective import Objective
from rul.sweeps.plan import Plan
from rul.sweeps.pruning import curves
from rul.sweeps.study import REQUEUED
from rul.wording import counted

TRIALS = "trials.csv"
BEST = "best.yaml"

_STATES = {TrialState.FAIL: "failed"}
# The folder, devices and loggers are up to whoever runs the experiment.
_NOT_IN_EXPERIMENT = (
    *("output_dir", "logger.", "data.suggests."),
    *(f"callbacks.{name}" for name in CallbackSettings.model_fields),
    *(f"trainer.{name}" for name in CIRCUMSTANCES),
)


@dataclass(frozen=True)
class Outcome:
    plan: Plan
    objective: Objective
    trials: Sequence[FrozenTrial]

    @property
    def completed(self) -> list[FrozenTrial]:
        return [trial for trial in self.trials if trial.state == TrialState.COMPLETE]

    @property
    def best(self) -> FrozenTrial | None:
        return min(self.completed, key=lambda trial: trial.values[0], default=None)

    def table(self) -> pd.DataFrame:
        rows = [
            {
                "trial": trial.number,
                "state": _state(trial),
                # Optuna gives a pruned trial its last epoch's score, which is another quantity.
                "value": trial.value if trial.state == TrialState.COMPLETE else None,
                "epochs": trial.user_attrs.get("epochs"),
                "duration_s": trial.user_attrs.get("duration_s"),
                "attempts": trial.user_attrs.get("attempts"),
                **{key: trial.params.get(key) for key in self.plan.space.dimensions},
                "error": trial.user_attrs.get("error", ""),
            }
            for trial in self.trials
        ]
        return pd.DataFrame(rows).astype({"value": float, "epochs": "Int64", "attempts": "Int64"})


def write_tables(outcome: Outcome) -> None:
    write_csv(outcome.plan.folder / TRIALS, outcome.table())
    if best := outcome.best:
        simulated = any(part.cell.simulated for part in outcome.objective.rows)
        header = (
            f"# @package _global_\n# Trial {best.number}: {outcome.objective.metric} "
            f"{best.value:.6g}{' on simulated cells' * simulated}. "
            f"Train it with: rul train experiment=path/to/{BEST}\n"
        )
        text = yaml.safe_dump(_experiment(outcome.plan, best), sort_keys=False, allow_unicode=True)
        write_text(outcome.plan.folder / BEST, header + text)


def write_report(outcome: Outcome, splits: Splits) -> None:
    plan, objective = outcome.plan, outcome.objective
    history = pd.DataFrame(
        [
            (trial.number, trial.user_attrs["stages"][stage], epoch, score)
            for trial in outcome.trials
            if "stages" in trial.user_attrs
            for stage, scores in curves(trial.intermediate_values).items()
            if stage < len(trial.user_attrs["stages"])
            for epoch, score in enumerate(scores, start=1)
        ],
        columns=["trial", "stage", "epoch", "val_score"],
    )
    summary = SweepSummary(
        title=f"Sweep {plan.settings.name}",
        subtitle=f"{_counts(outcome)}. Cells: {len(splits.train)} train, {len(splits.val)} val.",
        metric=objective.metric,
        baseline_name=objective.baseline_name,
        baseline=objective.baseline(),
        trials=outcome.table(),
        space=plan.space.description(),
        history=history,
        importances=_importances(outcome.completed),
        notices=[*_notices(outcome), *splits.notes],
    )
    write_sweep_report(plan.folder / run_folder.REPORT, summary)


def trial_line(outcome: Outcome, number: int) -> str:
    trial = next(trial for trial in outcome.trials if trial.number == number)
    if trial.state == TrialState.FAIL:
        return f"trial {number:>3}  failed: {trial.user_attrs['error']}"
    line = f"trial {number:>3}  {_state(trial):<8} {trial.user_attrs['epochs']:>4} epochs"
    if trial.state == TrialState.COMPLETE:
        line += f"  {outcome.objective.metric} {trial.value:.4g}"
    return line + ("  best so far" if trial is outcome.best else "")


def print_outcome(outcome: Outcome) -> None:
    """A sweep without one completed trial has failed, unless others are still at work."""
    folder, objective, best = outcome.plan.folder, outcome.objective, outcome.best
    print(f"{_counts(outcome)}.")
    if best is None and all(trial.state.is_finished() for trial in outcome.trials):
        raise RulError(
            f"no trial was completed; first error: {outcome.trials[0].user_attrs.get('error')} "
            f"See {folder / TRIALS}, and change sweep.space."
        )
    if best is not None:
        print(
            f"Best: trial {best.number}, {objective.metric} {best.value:.4g} "
            f"({objective.baseline_name}: {objective.baseline():.4g})"
        )
        for key, value in best.params.items():
            print(f"  {key}: {value:.4g}" if isinstance(value, float) else f"  {key}: {value}")
    for notice in _notices(outcome):
        print(f"Note: {notice}")
    if best is not None:
        words = shlex.join([*own_code.flags(), f"experiment={folder / BEST}"])
        print(f"Train and test it: rul train {words}")
    print(f"Report: {(folder / run_folder.REPORT).resolve()}")


def _experiment(plan: Plan, best: FrozenTrial) -> dict[str, Any]:
    """The whole model, and whatever else differs from its model's and data's defaults."""
    values = assigned(plan.base.stored_values(), plan.space.settings(best.params))
    groups = tuple(
        (group, values[group]["name"])
        for group in ("model", "data")
        if group == "model" or (CONF_DIR / group / f"{values[group]['name']}.yaml").is_file()
    )
    flat, changed = flattened(values), differing(values, _defaults(groups))
    kept = {
        key: value.replace("${", "\\${") if isinstance(value, str) else value
        for key, value in flat.items()
        if key.startswith(("model.", "features.", "seed"))
        or (key in changed and not key.startswith(_NOT_IN_EXPERIMENT))
    }
    defaults = [{f"override /{group}": name} for group, name in groups]
    return assigned({"defaults": defaults}, kept)


@cache
def _defaults(groups: tuple[tuple[str, str], ...]) -> dict[str, Any]:
    composed = compose_values([f"{group}={name}" for group, name in groups])
    del composed["resume"]
    return RunConfig.parse(composed, "").stored_values()


def _importances(completed: Sequence[FrozenTrial]) -> dict[str, float]:
    if len({trial.value for trial in completed}) < 2:
        return {}
    study = optuna.create_study()
    study.add_trials(completed)
    with warnings.catch_warnings(action="ignore"):
        return optuna.importance.get_param_importances(study)


def _notices(outcome: Outcome) -> list[str]:
    cells, notices = [part.cell for part in outcome.objective.rows], []
    if any(cell.simulated for cell in cells):
        notices.append("Simulated data: these figures say nothing about real cells.")
    if outcome.plan.base.new_model().looks_ahead:
        notices.append("This preset looks ahead: it uses cycles after the one it predicts from.")
    notices.append(
        f"The best trial was picked on {counted(len(cells), 'validation cell')}, so its score "
        "there is optimistic. No test cell was scored."
    )
    states = set(map(_state, outcome.trials))
    if "waiting" in states:
        notices.append("Trials are waiting for free GPU memory. The same command continues them.")
    if "running" in states:
        notices.append(
            "Trials are still running elsewhere. The same command brings these results up to date."
        )
    return notices


def _counts(outcome: Outcome) -> str:
    counts = Counter(map(_state, outcome.trials))
    return f"{counted(len(outcome.trials), 'trial')}: " + ", ".join(
        f"{n} {s}" for s, n in counts.items()
    )


def _state(trial: FrozenTrial) -> str:
    if trial.state == TrialState.RUNNING and trial.user_attrs.get(REQUEUED):
        return "waiting"
    return _STATES.get(trial.state, trial.state.name.lower())
