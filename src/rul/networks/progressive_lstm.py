"""The columns of the progressive LSTM. All SOH values, in and out, are shares of nominal.

A column's `calibrate` sets its scales, and its linear part, from the training examples. Its
`error_unit` is the size of the error that is then left for the LSTM layers to remove.
"""

from collections.abc import Sequence
from typing import Annotated, Self

import torch
from pydantic import Field, PositiveInt, model_validator
from torch import Tensor, nn

from rul.networks.lateral_lstm import EncoderDecoder, LateralLstm, small_head
from rul.networks.least_squares import robust_ridge
from rul.settings import Settings

LEVEL_CYCLES = 5

# An input that hardly varies in training, such as a fixed current, must not be blown up.
_LEAST_INPUT_SCALE = 0.02
_LEAST_SOH_SCALE = 1e-4
_ESTIMATE_RIDGE, _FORECAST_RIDGE = 1e-6, 1e-2
# In units of the usual change. One odd cycle then moves a forecast no more than a real step would.
_LARGEST_DEVIATION = 3.0
# A roll-out's usual error, as a share of the spread of the SOH over a life.
_ROLLOUT_ERROR_SHARE = 0.2


class ProgressiveShape(Settings):
    """C1 to C3. Without `residual`, the LSTM layers give the SOH itself.

    Attributes:
        clamp_inputs: C1's layers read inputs cut to their range in training.
        hold_laterals: in C3, the earlier columns' last state stands for the steps they lack.
    """

    window_cycles: Annotated[int, Field(ge=LEVEL_CYCLES)]
    layers: PositiveInt
    c1_hidden: PositiveInt
    c2_hidden: PositiveInt
    c3_hidden: PositiveInt
    c2_horizon_cycles: PositiveInt
    c3_horizon_cycles: PositiveInt
    residual: bool
    clamp_inputs: bool = True
    hold_laterals: bool = True


class RolloutShape(Settings):
    """C4. One step of its LSTM layers covers `step_cycles` cycles.

    Without `window_cycles` it reads the whole history in steps of the age, and only `layers` and
    `hidden` apply. Without `residual`, each forecast starts afresh from near the mean SOH, and a
    roll-out may stall. `reads_age` gives a residual C4 the cycle number as well as the SOH.
    """

    window_cycles: PositiveInt | None
    horizon_cycles: PositiveInt
    step_cycles: PositiveInt
    layers: PositiveInt
    hidden: PositiveInt
    residual: bool
    reads_age: bool = True

    @model_validator(mode="after")
    def _whole_steps(self) -> Self:
        window, step = self.window_cycles, self.step_cycles
        if window and (window % step or self.horizon_cycles % step):
            raise ValueError("window_cycles and horizon_cycles must be multiples of step_cycles")
        return self


class Column(nn.Module):
    soh_mean: Tensor
    soh_scale: Tensor
    error_unit: Tensor

    def __init__(self, residual: bool) -> None:
        super().__init__()
        self.residual = residual
        for name in ("soh_mean", "soh_scale", "error_unit"):
            self.register_buffer(name, torch.ones(()))

    def _set_soh_scales(self, targets: Tensor) -> None:
        self.soh_mean = targets.nanmean()
        self.soh_scale = self.error_unit = _root_mean_square(targets - self.soh_mean)

    def _scaled(self, soh: Tensor) -> Tensor:
        return (soh - self.soh_mean) / self.soh_scale


class Estimator(Column):
    """C1: inputs (batch, cycle, channel) to the SOH of the last cycle (batch, 1), and its states.

    The linear part reads the first `linear_channels` of that cycle and gives the log of the SOH.
    """

    offset: Tensor
    scale: Tensor
    low: Tensor
    high: Tensor
    linear: Tensor

    def __init__(self, shape: ProgressiveShape, channels: int, linear_channels: int) -> None:
        super().__init__(shape.residual)
        self.lstm = LateralLstm(channels, shape.c1_hidden, shape.layers)
        self.head = small_head(shape.c1_hidden)
        self.linear_channels, self.clamp_inputs = linear_channels, shape.clamp_inputs
        for name in ("offset", "scale", "low", "high"):
            self.register_buffer(name, torch.ones(channels))
        self.register_buffer("linear", torch.zeros(linear_channels + 1))

    def calibrate(self, inputs: Tensor, targets: Tensor) -> None:
        now = inputs[:, -1]
        self.offset = now.mean(dim=0)
        self.scale = now.std(dim=0, correction=0).clamp(min=_LEAST_INPUT_SCALE)
        self.low, self.high = now.aminmax(dim=0)
        self._set_soh_scales(targets)
        if self.residual:
            logs = targets.clamp(min=_LEAST_SOH_SCALE).log()
            self.linear = robust_ridge(self._linear_inputs(inputs), logs, _ESTIMATE_RIDGE)[:, 0]
            self.error_unit = _root_mean_square(targets - self._base(inputs))

    def forward(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        # Clamped, only the linear part extrapolates; the layers stay where they were trained.
        read = inputs.clamp(self.low, self.high) if self.clamp_inputs else inputs
        states = self.lstm((read - self.offset) / self.scale)
        return self._base(inputs) + self.error_unit * self.head(states[:, -1, -1]).float(), states

    def _linear_inputs(self, inputs: Tensor) -> Tensor:
        return ((inputs[:, -1] - self.offset) / self.scale)[:, : self.linear_channels]

    def _base(self, inputs: Tensor) -> Tensor:
        if not self.residual:
            return self.soh_mean
        # Not a matrix product, which mixed precision would round to three digits.
        terms = self._linear_inputs(inputs) * self.linear[:-1]
        return (terms.sum(dim=1, keepdim=True) + self.linear[-1]).exp()


class Forecaster(Column):
    """C2 or C3: SOH (batch, cycle) and earlier columns' states to a forecast, and its states.

    The first `shape.window_cycles` values are estimates; any further ones are C2's forecast.
    """

    change_scale: Tensor
    linear: Tensor

    def __init__(
        self, shape: ProgressiveShape, hidden: int, horizon_cycles: int, earlier: Sequence[int]
    ) -> None:
        super().__init__(shape.residual)
        self.past_cycles, self.horizon_cycles = shape.window_cycles, horizon_cycles
        self.lstm = EncoderDecoder(
            1 + shape.residual, hidden, shape.layers, earlier, shape.hold_laterals
        )
        self.register_buffer("change_scale", torch.ones(()))
        self.register_buffer("linear", torch.zeros(shape.window_cycles + 1, horizon_cycles))

    def calibrate(self, soh: Tensor, targets: Tensor) -> None:
        self._set_soh_scales(targets)
        if self.residual:
            changes = targets - self._level(soh)
            self.change_scale = _root_mean_square(changes)
            past = self._deviations(soh)[:, : self.past_cycles]
            self.linear = robust_ridge(past, changes, _FORECAST_RIDGE)
            self.error_unit = _root_mean_square(targets - self._base(soh))

    def forward(self, soh: Tensor, *earlier: Tensor) -> tuple[Tensor, Tensor]:
        channels = [self._scaled(soh), *([self._deviations(soh)] if self.residual else [])]
        outputs, states = self.lstm(torch.stack(channels, dim=2), self.horizon_cycles, earlier)
        return self._base(soh) + self.error_unit * outputs, states

    def _level(self, soh: Tensor) -> Tensor:
        recent = soh[:, self.past_cycles - LEVEL_CYCLES : self.past_cycles]
        return recent.topk(LEVEL_CYCLES // 2 + 1, dim=1).values[:, -1:]  # ONNX has no median

    def _deviations(self, soh: Tensor) -> Tensor:
        deviations = (soh - self._level(soh)) / self.change_scale
        return deviations.clamp(-_LARGEST_DEVIATION, _LARGEST_DEVIATION)

    def _base(self, soh: Tensor) -> Tensor:
        if not self.residual:
            return self.soh_mean
        past = self._deviations(soh)[:, : self.past_cycles]
        return self._level(soh) + (past @ self.linear[:-1]).float() + self.linear[-1]


class ProgressiveColumns(nn.Module):
    """C1's inputs, and its estimates for the same cycles, to C2's and C3's forecasts."""

    def __init__(self, shape: ProgressiveShape, channels: int, linear_channels: int) -> None:
        super().__init__()
        hidden = shape.c1_hidden, shape.c2_hidden
        self.c1 = Estimator(shape, channels, linear_channels)
        self.c2 = Forecaster(shape, shape.c2_hidden, shape.c2_horizon_cycles, hidden[:1])
        self.c3 = Forecaster(shape, shape.c3_hidden, shape.c3_horizon_cycles, hidden)

    def forward(self, inputs: Tensor, estimates: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        estimate, c1_states = self.c1(inputs)
        near, c2_states = self.c2(estimates, c1_states)
        far, _ = self.c3(torch.cat([estimates, near], dim=1), c1_states, c2_states)
        return estimate, near, far


class Rollout(Column):
    """C4 in cycles: SOH (batch, cycle) and its last cycle number (batch, 1) to the next SOH.

    As a residual column it gives the rate of fade, as a multiple of the training cells' mean.
    """

    fade_per_cycle: Tensor
    age_scale_cycles: Tensor

    def __init__(self, shape: RolloutShape) -> None:
        super().__init__(shape.residual)
        assert shape.window_cycles is not None
        self.shape, self.window_cycles = shape, shape.window_cycles
        channels = 2 + shape.reads_age if shape.residual else 1
        self.lstm = EncoderDecoder(channels, shape.hidden, shape.layers)
        self.register_buffer("fade_per_cycle", torch.ones(()))
        self.register_buffer("age_scale_cycles", torch.ones(()))

    def calibrate(self, soh: Tensor, cycle: Tensor, targets: Tensor) -> None:
        self._set_soh_scales(targets)
        self.error_unit = _ROLLOUT_ERROR_SHARE * self.soh_scale
        self.age_scale_cycles = cycle.mean().clamp(min=1)
        fades = (soh[:, -1:] - targets) / torch.arange(1, targets.shape[1] + 1)
        self.fade_per_cycle = fades.nanmean().clamp(min=1e-6)

    def forward(self, soh: Tensor, cycle: Tensor) -> Tensor:
        shape = self.shape
        # Not unflatten, which ONNX export ties to the example's batch size.
        steps = soh.reshape(-1, self.window_cycles // shape.step_cycles, shape.step_cycles).mean(2)
        channels = [self._scaled(steps)]
        if self.residual:
            change = (steps - steps[:, -1:]) / (self.fade_per_cycle * self.window_cycles)
            channels.append(change.clamp(-_LARGEST_DEVIATION, _LARGEST_DEVIATION))
        if self.residual and shape.reads_age:
            channels.append((cycle / self.age_scale_cycles - 1).expand_as(steps))
        outputs, _ = self.lstm(torch.stack(channels, 2), shape.horizon_cycles // shape.step_cycles)
        outputs = outputs[:, :, None].expand(-1, -1, shape.step_cycles).flatten(1)
        if not self.residual:
            return self.soh_mean + self.soh_scale * outputs
        fades = self.fade_per_cycle * (1 + nn.functional.elu(outputs))
        # The last step's mean stands for its middle, which lies half a step back.
        level = steps[:, -1:] - fades[:, :1] * (shape.step_cycles - 1) / 2
        return level - fades.cumsum(dim=1)

    def advance(self, soh: Tensor, cycle: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """A forecast, and the window and cycle from which the next one starts."""
        forecast = self(soh, cycle)
        window = torch.cat([soh, forecast], dim=1)[:, -self.window_cycles :]
        return forecast, window, cycle + self.shape.horizon_cycles


def _root_mean_square(errors: Tensor) -> Tensor:
    return errors.square().nanmean().sqrt().clamp(min=_LEAST_SOH_SCALE)
