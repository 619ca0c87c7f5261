"""What a trained model keeps of its training."""

from rul.evaluation.intervals import Calibration
from rul.evaluation.protocol import EvaluationSettings
from rul.prediction.shift import TypicalRanges
from rul.prediction.training_range import TrainingRange
from rul.prediction.trend_check import TrainingFade
from rul.settings import Settings


class Training(Settings):
    """What is kept of a model's training, beside its weights.

    Attributes:
        mean_life_cycles: the trivial baseline; None if no training cell reached its end of life.
        cells: the split of each cell that the model has seen, under each of its `identity.digests`.
    """

    data_name: str
    simulated: bool
    mean_life_cycles: float | None
    cells: dict[str, str]
    range: TrainingRange
    calibration: Calibration | None
    evaluation: EvaluationSettings
    usual: TypicalRanges | None = None
    fade: TrainingFade = TrainingFade()
