"""The dual CNN's settings."""

from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from rul.features.curves.curve_windows import CurveWindowSettings
from rul.fitting.schedule import Schedule
from rul.networks.dual_cnn import DualCnnShape
from rul.settings import Settings


class BatchShifts(Settings):
    """Standard deviations of the random changes that a training window is given.

    Attributes:
        pace: in logarithms. Changes shrink by a factor, and the life grows by it.
        voltage_offset: of the whole record, as a share of the voltage range.
        voltage_drift: since the first cycles, likewise; half as much again from cycle to cycle.
        running_in: capacity gained since the first cycles, as a share of it.
        copies: of each window in an epoch, where the inputs are changes.
    """

    pace: NonNegativeFloat = 0.0
    voltage_offset: NonNegativeFloat = 0.0
    voltage_drift: NonNegativeFloat = 0.0
    running_in: NonNegativeFloat = 0.0
    copies: PositiveInt = 1


class DualCnnSettings(Settings):
    """Without `max_cycles`, the outputs are clipped at twice the longest training life.

    `shifts` apply to the target "log_rul" alone.
    """

    features: CurveWindowSettings
    network: DualCnnShape
    schedule: Schedule
    rul_weight: Annotated[float, Field(gt=0, le=1)]
    max_cycles: PositiveFloat | None
    sensor_noise: NonNegativeFloat = 0.0
    target: Literal["cycles", "log_rul"] = "cycles"
    shifts: BatchShifts = BatchShifts()
