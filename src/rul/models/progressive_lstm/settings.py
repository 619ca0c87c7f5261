"""The settings of the progressive LSTM; conf/model/progressive_lstm.yaml explains each."""

from typing import Annotated, Literal

from pydantic import Field, PositiveFloat, PositiveInt

from rul.features.entropy import EntropySettings
from rul.fitting.schedule import Schedule
from rul.networks.progressive_lstm import ProgressiveShape, RolloutShape
from rul.settings import Settings

Share = Annotated[float, Field(ge=0, le=1)]


class Schedules(Settings):
    c1: Schedule
    c2: Schedule
    c3: Schedule
    c4: Schedule


class ProgressiveSettings(Settings):
    features: EntropySettings
    network: ProgressiveShape
    rollout: RolloutShape
    schedules: Schedules
    label_sigma_cycles: PositiveFloat
    c1_label: Literal["measured", "smoothed"]
    c4_trains_on: Literal["estimates", "smoothed"]
    c4_training_steps: PositiveInt
    c4_margin_spread: Share
    c4_warm_up_share: Share
    use_c3: bool
    max_examples: PositiveInt
    max_rollout_lives: PositiveFloat
    max_forecast_starts: PositiveInt | None = None
    # For a C4 in steps of the age alone.
    c4_max_examples: PositiveInt = 2000
    pretrained: bool = False
    weigh_lives: bool = False

    @property
    def lead_cycles(self) -> int:
        """How far C3's forecast takes a roll-out before C4 starts."""
        return self.network.c3_horizon_cycles if self.use_c3 else 0
