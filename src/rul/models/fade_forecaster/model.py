"""A forecaster whose time steps are fractions of the cell's age: its weights and its answers."""

from collections.abc import Iterable, Sequence
from dataclasses import astuple
from math import ceil, log

import numpy as np
import torch
from safetensors.torch import load_file

from rul.cells import Cell
from rul.datamodules.age_windows import AgeWindows, CellWindows, CycleSeries, age_examples
from rul.datamodules.batches import NamedBatch
from rul.features.age_steps import REACH, future_multiples
from rul.features.capacity.horizon import cycles_ahead
from rul.models.contract import ROLLOUT, Answer, Network, Query, SohSeries, State
from rul.models.fade_forecaster import pretrained
from rul.models.fade_forecaster.life_prior import LifePrior, rough_life_cycles
from rul.networks.age_forecaster import AgeForecaster
from rul.networks.encoders import EncoderShape
from rul.networks.weights import load_weights, weights_of

Curve = tuple[np.ndarray, np.ndarray]  # cycles, which need not be whole, and the SOH at each

_MOST_POINTS = 300
# Far under the threshold nothing was learnt, and a knee would run on down to 0.
_LOWEST_UNDER_SOH = 0.15
# A roll-out runs this far past the limit, since the life prior may shorten it again.
_BEYOND_LIMIT = 5


class FadeForecaster:
    def __init__(
        self, shape: EncoderShape, input_steps: int, output_steps: int, channels: int
    ) -> None:
        self.network = AgeForecaster(shape, input_steps, output_steps, channels)
        shipped = pretrained.SHAPE, pretrained.INPUT_STEPS, pretrained.OUTPUT_STEPS
        self.fits_pretrained = (shape, input_steps, output_steps) == shipped
        self.pretrained_on = np.empty(0, dtype=np.int64)
        self.life_prior, self.typical_life_cycles = LifePrior.of([]), 1.0

    def start_pretrained(self) -> None:
        """A network of another shape keeps its random weights, and `notices` says so."""
        if self.fits_pretrained:
            weights = load_file(pretrained.WEIGHTS)
            self.network.start_from(weights)
            self.pretrained_on = weights[pretrained.CHECKSUMS].numpy().copy()

    def examples(self, by_cell: Sequence[CellWindows], rounds: int) -> NamedBatch:
        """With labels for `rounds` forecasts in a row."""
        multiples = future_multiples(self.network.output_steps, rounds)
        return age_examples(by_cell, multiples, self.typical_life_cycles)

    def fit_coupling(self, examples: NamedBatch) -> None:
        """How each other indicator moves with the SOH, by least squares."""
        moved = examples["future"] - examples["history"][:, -1:]
        moved = (moved * examples["future_known"][:, :, None]).flatten(0, 1)
        if (size := moved[:, 0].square().sum()) > 0:
            self.network.coupling[1:] = moved[:, 0] @ moved[:, 1:] / size

    @torch.no_grad()
    def roll_out(self, windows: AgeWindows, limits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Multiples of the age from 1 on, and the channels at each: (windows, steps, channels)."""
        rounds = max(ceil(log((_BEYOND_LIMIT * limits / windows.ages).max(), REACH)), 1)
        log_ages = np.log(windows.ages / self.typical_life_cycles)[:, None]
        window, log_age = (torch.tensor(part).float() for part in (windows.values, log_ages))
        multiples = np.append(1, future_multiples(self.network.output_steps, rounds))
        return multiples, self.network.roll_out(window, log_age, rounds).double().numpy()

    def answer(
        self, query: Query, curves: Sequence[Curve], limits: np.ndarray, shown_until_cycle: float
    ) -> Answer:
        """Each curve is stretched in time, so that it crosses at the averaged life.

        Args:
            curves: one for each of `query.cycles`, from that cycle or an earlier one.
            limits: for each, the cycle by which it counts as never crossing.
        """
        now, threshold = np.maximum(query.cycles, 1), query.cell.end_of_life_fraction
        crossings = np.array([crossing_cycle(curve, threshold) for curve in curves])
        alone = np.clip(crossings, now, _BEYOND_LIMIT * limits)
        lives, weights = self.life_prior.combine(now, alone)
        lives = np.where(crossings > alone, alone, lives)
        paces = np.divide(alone - now, lives - now, out=np.ones(len(now)), where=lives > now)
        ruls, series = np.minimum(lives, limits) - now, []
        for cycle, rul, pace, curve in zip(query.cycles, ruls, paces, curves, strict=True):
            ahead = cycles_ahead(rul, shown_until_cycle - cycle, _MOST_POINTS)
            soh = np.interp(max(cycle, 1) + pace * ahead, *curve)
            soh = soh.clip(min=max(min(threshold - _LOWEST_UNDER_SOH, curve[1][0]), 0))
            series.append(SohSeries(ROLLOUT, np.full_like(ahead, cycle), cycle + ahead, soh))
        return Answer(
            rul_cycles=ruls.clip(min=0),
            never_crosses=lives > limits,
            columns={"rul_unweighed": np.minimum(alone, limits) - now, "forecast_weight": weights},
            features={"life by the forecast alone (cycles)": alone},
            soh=series,
        )

    def notices(self, cells: Sequence[Cell], wanted_pretrained: bool) -> list[str]:
        if wanted_pretrained and not len(self.pretrained_on):
            return [
                "The forecaster was trained from scratch: pretrained weights exist only for its "
                "default encoder, sizes and numbers of steps."
            ]
        if seen := pretrained.seen_before(list(cells), self.pretrained_on):
            return [
                f"The forecaster was pretrained on {len(seen)} of these cells, such as "
                f"{seen[0].cell_id}, so scores on them are no independent test. "
                "model.pretrained=false trains without."
            ]
        return []

    def exported(self, channels: str) -> Network:
        steps, count = len(self.network.shares), len(self.network.coupling)
        inputs = {"window": (2, steps, count), "log_age": (2, 1)}
        multiples = future_multiples(self.network.output_steps).round(4).tolist()
        return Network(
            self.network,
            {name: np.zeros(size, dtype=np.float32) for name, size in inputs.items()},
            ["next_steps"],
            f"window is (batch, step, channel): the history at these shares of the cell's age, "
            f"{self.network.shares.double().numpy().round(4).tolist()}, each smoothed over about "
            f"a step (rul.features.age_steps.age_window). {channels} log_age is "
            f"ln(age / typical_life_cycles). The output holds the channels at {multiples} times "
            "the age. To roll out, join window and output by straight lines, read them at the same "
            f"shares of {REACH:g} times the age, and feed that in. The first channel crosses 0 at "
            "rul_unweighed of predictions.csv.",
        )

    def state(self, prefix: str) -> dict[str, np.ndarray]:
        return {
            **weights_of(self.network, prefix),
            f"{prefix}_pretrained_on": self.pretrained_on,
            "typical_life_cycles": np.array(self.typical_life_cycles),
            "lives": np.array(astuple(self.life_prior)),
        }

    def restore(self, state: State, prefix: str) -> None:
        load_weights(self.network, state, prefix)
        self.pretrained_on = state[f"{prefix}_pretrained_on"]
        self.typical_life_cycles = state["typical_life_cycles"].item()
        self.life_prior = LifePrior(*state["lives"].tolist())


def typical_life_cycles(records: Iterable[tuple[CycleSeries, float | None]]) -> float:
    """The mean life. Each record comes with its own, or with None if it is censored."""
    lives = [rough_life_cycles(cycles, values[:, 0], life) for (cycles, values), life in records]
    return float(np.mean(lives))


def crossing_cycle(curve: Curve, threshold: float) -> float:
    """Where the curve first falls under the threshold, between its values; infinite if never."""
    cycles, soh = curve
    below = np.flatnonzero(soh < threshold)
    if not len(below):
        return np.inf
    pair = [below[0], max(below[0] - 1, 0)]
    return float(np.interp(threshold, soh[pair], cycles[pair]))
