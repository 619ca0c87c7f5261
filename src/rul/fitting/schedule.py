"""How long, and how fast, a network trains."""

from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt

from rul.settings import Settings


class Schedule(Settings):
    """Adam with decoupled weight decay. Without `patience`, all epochs run."""

    max_epochs: PositiveInt
    batch_size: PositiveInt
    learning_rate: PositiveFloat
    patience: PositiveInt | None = None
    weight_decay: NonNegativeFloat = 0.0
    cosine_decay: bool = False
    max_gradient_norm: PositiveFloat | None = None
