"""How many epochs pruning saves in a sweep, and what it costs in score.

    python benchmarks/sweep_pruning.py data=mit data.root=PATH [other overrides]

After the sweep, each pruned trial is trained again to its own end, early stopping included.
"""

import sys
import tempfile
from dataclasses import replace

from optuna.trial import TrialState

from rul.configs.composing import compose_values, quoted
from rul.fitting.fitter import Fitter
from rul.runs.config import RunConfig
from rul.runs.data import load_splits
from rul.runs.training import fit
from rul.sweeps.plan import Plan
from rul.sweeps.sweep import sweep


def main(overrides: list[str]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        values = compose_values(["sweep=dual_cnn", quoted("output_dir", folder), *overrides])
        plan = Plan.from_values(values)
        outcome = sweep(plan)
    if outcome.best is None:
        raise SystemExit("no trial was completed")
    splits = replace(load_splits(plan.base.data), test=[])
    pruned = [trial for trial in outcome.trials if trial.state == TrialState.PRUNED]
    trained = sum(trial.user_attrs["epochs"] for trial in outcome.trials)
    saved, scores = 0, []
    for trial in pruned:
        config = RunConfig.from_values(plan.trial_values(trial.number, trial.params, device=0))
        model, fitter = config.new_model(), Fitter(config.seed, config.trainer)
        fit(model, splits, fitter.start())
        saved += len(fitter.history) - trial.user_attrs["epochs"]
        scores.append(outcome.objective.score(model))

    print(f"{len(pruned)} of {len(outcome.trials)} trials pruned")
    print(f"epochs: {trained} with pruning, {trained + saved} without")
    print(f"saved: {saved / (trained + saved):.0%}")
    print(f"{outcome.objective.metric}: best trial {outcome.best.value:.4g}", end="")
    print(f", best pruned trial if left to finish {min(scores, default=float('nan')):.4g}", end="")
    print(f", {outcome.objective.baseline_name} {outcome.objective.baseline():.4g}")


if __name__ == "__main__":
    main(sys.argv[1:])
