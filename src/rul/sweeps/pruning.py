"""Stopping a trial whose validation score lags behind, stage by stage.

Optuna's own pruners compare a trial's best value over all its steps, but the stages of a model
score different things.
"""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from optuna import TrialPruned
from optuna.trial import FrozenTrial, Trial, TrialState

from rul.fitting.progress import Epoch, Observer
from rul.fitting.stage import Stage

# A step of Optuna's is the stage's index times this, plus the epoch.
STAGE_STEPS = 1_000_000

_MIN_COMPLETED_TRIALS = 3
_WARM_UP_SHARE = 0.2


def curves(steps: Mapping[int, float]) -> dict[int, list[float]]:
    """The scores of each stage that reported any, by epoch."""
    by_stage: dict[int, list[float]] = {}
    for step in sorted(steps):
        by_stage.setdefault(step // STAGE_STEPS, []).append(steps[step])
    return by_stage


def should_prune(
    scores: Sequence[float], stage: int, peers: Sequence[Mapping[int, list[float]]]
) -> bool:
    """Whether the best of `scores` is worse than the completed `peers`' after as many epochs.

    With one stage the limit is their median. With n stages it is their 0.5^(1/n) quantile, so that
    about half of the trials pass all stages. A peer that stopped early keeps its best score.
    """
    bests = [np.nanmin([math.inf, *peer[stage][: len(scores)]]) for peer in peers if stage in peer]
    if len(bests) < _MIN_COMPLETED_TRIALS:
        return False
    passing_share = 0.5 ** (1 / max(map(len, peers)))
    return bool(np.nanmin([math.inf, *scores]) > np.quantile(bests, passing_share))


class Pruner(Observer):
    """Reports each epoch's `val_score`. A loss is left out: its scale may be among the settings."""

    def __init__(self, trial: Trial, trials: Callable[[], list[FrozenTrial]] | None) -> None:
        """Without `trials`, which lists the study's, nothing is pruned."""
        self.trial, self.trials = trial, trials
        self.stages: list[str] = []
        self.epochs = 0

    def stage_started(self, stage: str, max_epochs: int) -> None:
        self.stages.append(stage)
        self._scores: list[float] = []
        self._max_epochs = max_epochs

    def epoch_ended(self, epoch: Epoch, module: Stage) -> None:
        self.epochs += 1
        if "val_score" not in epoch.values:
            return
        stage = len(self.stages) - 1
        self._scores.append(epoch.values["val_score"])
        self.trial.report(self._scores[-1], stage * STAGE_STEPS + epoch.number)
        # Pruning in a stage's last epoch saves no time, and the final score is near.
        if self.trials and _WARM_UP_SHARE * self._max_epochs <= epoch.number < self._max_epochs:
            done = [trial for trial in self.trials() if trial.state == TrialState.COMPLETE]
            if should_prune(
                self._scores, stage, [curves(trial.intermediate_values) for trial in done]
            ):
                raise TrialPruned
