"""The settings of the twin LSTM; conf/model/twin_lstm.yaml explains each."""

from typing import Annotated

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from rul.features.health_indicators import IndicatorSettings
from rul.features.pseudo_battery import PseudoBatterySettings
from rul.fitting.schedule import Schedule
from rul.models.fade_forecaster.sampling import Probability, Sampling
from rul.networks.encoders import EncoderShape
from rul.settings import Settings

LifeMultiple = Annotated[float, Field(ge=1, le=20)]


class Transfer(Settings):
    """`share` is how much of the cell's history, from its start, is used; 0 turns transfer off."""

    share: Probability
    pseudo_battery: PseudoBatterySettings
    steps: PositiveInt
    learning_rate: PositiveFloat
    max_windows: PositiveInt


class Augmentation(Settings):
    """How training examples are varied, so that a few cells stand for many.

    Attributes:
        paces: each window is used at these multiples of its cell's speed of ageing.
        offset: the standard deviation of a shift of each indicator, in scaled units.
        noise: that of the noise on each input value, in scaled units.
    """

    paces: list[Annotated[float, Field(ge=0.1, le=10)]] = Field(min_length=1)
    offset: NonNegativeFloat
    noise: NonNegativeFloat


class TwinLstmSettings(Settings):
    """`schedule` is the forecaster's. With its `patience` set, both twins use validation cells.

    Attributes:
        train_lives: a training cell is used up to this multiple of its life.
        horizon_lives: roll-outs run to this multiple of the longest training life.
        look_ahead: denoise, scale and fine-tune on a cell's whole record, its future included.
        pretrained: like `weigh_lives`, it applies only with `steps_per_life=age`.
    """

    features: IndicatorSettings
    network: EncoderShape
    schedule: Schedule
    estimator_schedule: Schedule
    sampling: Sampling
    augmentation: Augmentation
    transfer: Transfer
    max_windows: PositiveInt
    train_lives: LifeMultiple
    horizon_lives: LifeMultiple
    look_ahead: bool
    pretrained: bool = False
    weigh_lives: bool = False
