"""The callbacks that a config names. Each stage, and each process, makes its own."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import lightning as L
from lightning.pytorch import callbacks as theirs

from rul.errors import RulError
from rul.settings import targets

_TRIAL_FITS = "its trial fits would count as epochs of the stage. Search with sweep= instead"
_REFUSED = {
    theirs.BatchSizeFinder: _TRIAL_FITS,
    theirs.LearningRateFinder: _TRIAL_FITS,
    theirs.StochasticWeightAveraging: (
        "it sets the weights after the last epoch, but a stage keeps those of its best epoch. "
        "Use WeightAveraging, whose average is validated"
    ),
    theirs.ModelPruning: (
        "it renames the weights, which later stages and the saved model find by name. "
        "Prune in your own model's fit"
    ),
}


def check_callbacks(specs: Mapping[str, targets.Spec]) -> None:
    for name, spec in specs.items():
        callback = targets.build(spec, f"callbacks.{name}", L.Callback)
        for kind, reason in _REFUSED.items():
            if isinstance(callback, kind):
                raise RulError(f"callbacks.{name}: {kind.__name__} cannot be used: {reason}.")


def holds_progress_bar(specs: Mapping[str, targets.Spec]) -> bool:
    kinds = [targets.located(spec, f"callbacks.{name}", L.Callback) for name, spec in specs.items()]
    return any(isinstance(kind, type) and issubclass(kind, theirs.ProgressBar) for kind in kinds)


def stage_callbacks(
    specs: Mapping[str, targets.Spec], stage: str, folder: Path, validated: Sequence[str]
) -> list[L.Callback]:
    """A ModelCheckpoint writes under `folder`, unless it has a `dirpath`.

    `validated` names the values that the stage's validation is taken to give.
    """
    made = []
    for name, spec in specs.items():
        callback = targets.build(spec, f"callbacks.{name}", L.Callback)
        if isinstance(callback, theirs.ModelCheckpoint):
            if callback.dirpath is None:
                callback.dirpath = str(folder / stage)
            else:
                callback.filename = f"{stage}-{callback.filename or '{epoch}-{step}'}"
                callback.CHECKPOINT_NAME_LAST = f"{stage}-last"
        monitor = getattr(callback, "monitor", None)
        needs_validation = monitor in ("val_loss", "val_score")
        if not validated and (needs_validation or isinstance(callback, theirs.WeightAveraging)):
            raise RulError(
                f"callbacks.{name} needs validation, and the stage {stage} has none. Give the "
                "model's schedule a `patience`, which makes it validate, or leave the callback out."
            )
        if isinstance(callback, theirs.EarlyStopping) and monitor in validated:
            # A stage may warm up for some epochs before it first validates.
            callback.strict = False
        made.append(callback)
    return made
