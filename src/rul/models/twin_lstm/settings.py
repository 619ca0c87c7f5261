"""The settings of the twin LSTM; conf/model/twin_lstm.yaml explains each."""

from typing import Annotated

from pydantic import Field, PositiveInt

from rul.features.health_indicators import IndicatorSettings
from rul.fitting.schedule import Schedule
from rul.models.fade_forecaster.sampling import Sampling
from rul.models.twin_lstm.stages import Augmentation, Transfer
from rul.networks.encoders import EncoderShape
from rul.settings import Settings

LifeMultiple = Annotated[float, Field(ge=1, le=20)]


class TwinLstmSettings(Settings):
    """`schedule` is the forecaster's. With its `patience` set, both twins use validation cells.

    Attributes:
        train_lives: a training cell is used up to this multiple of its life.
        horizon_lives: roll-outs run to this multiple of the longest training life.
        look_ahead: denoise, scale and fine-tune on a cell's whole record, its future included.
        pretrained: like `weigh_lives`, for steps of the age alone.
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
