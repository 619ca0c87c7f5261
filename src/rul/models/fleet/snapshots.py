"""What `fleet` keeps of its training cells. A snapshot is one cell's state at one cycle."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rul.features.capacity.state import FadeState, fade_state
from rul.features.capacity.trends import History

CURVE_SHARES = np.linspace(0, 1, 41)  # of the life
_EARLY_SNAPSHOTS = 5
_SMOOTHING_SHARE = 0.02  # of the life, to each side


@dataclass(frozen=True)
class TrainingRecord:
    """A training cell. If it is censored, `cycles` is an estimate."""

    history: History
    threshold_soh: float
    cycles: float
    observed: bool

    def snapshots(self, count: int) -> np.ndarray:
        """Measured cycles evenly over the life, and a few more at its very start."""
        even = (np.arange(count) + 0.5) / count * self.cycles
        early = np.geomspace(1, 2 * even[0] + 1, _EARLY_SNAPSHOTS)
        wanted = np.concatenate([early, even[even <= self.history.cycles[-1]]])
        return self.history.cycles[np.unique(np.maximum(self.history.last_rows(wanted), 0))]

    def curve(self) -> np.ndarray:
        """The smoothed SOH at `CURVE_SHARES`, less that at the end of life."""
        history, cycles = self.history, CURVE_SHARES * self.cycles
        reach = _SMOOTHING_SHARE * self.cycles
        last_rows = np.minimum(
            np.searchsorted(history.cycles, cycles + reach), len(history.cycles) - 1
        )
        lines = history.lines(history.last_rows(cycles - reach), last_rows)
        beyond = np.maximum(cycles, history.cycles[0]) - history.cycles[last_rows]
        soh = lines.soh + lines.slope_per_cycle * beyond
        return soh - soh[-1]


@dataclass(frozen=True)
class Snapshots:
    """`ages` and `cells` have a row a snapshot; `lives` and `curves` have one a cell.

    A censored cell is given the mean curve of the others.
    """

    ages: np.ndarray
    cells: np.ndarray
    lives: np.ndarray
    curves: np.ndarray

    def remaining(self, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        return np.maximum(self.lives[self.cells[rows]] - self.ages[rows], 0)

    def mean_remaining(self, ages: np.ndarray, own_lives: np.ndarray | float = 0.0) -> np.ndarray:
        """The mean RUL of the cells that outlived each age, leaving out the row's own; else NaN."""
        lives = np.sort(self.lives)
        dead = np.searchsorted(lives, ages, side="right")
        own = own_lives > ages
        total = np.append(np.cumsum(lives[::-1])[::-1], 0)[dead] - own * own_lives
        count = len(lives) - dead - own
        return total / np.where(count > 0, count, np.nan) - ages

    def shapes(self, rows: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """How much of their margin the snapshots in each row of `rows` had left, together.

        It is given at `shares` of their remaining lives, which rise from 0 to 1.
        """
        cells = self.cells[rows][..., None]
        now = np.minimum(self.ages[rows][..., None] / self.lives[cells], 1)
        places = (now + shares * (1 - now)) * (len(CURVE_SHARES) - 1)
        before = np.minimum(places.astype(int), len(CURVE_SHARES) - 2)
        first, second = self.curves[cells, before], self.curves[cells, before + 1]
        margins = (first + (places - before) * (second - first)).mean(axis=1)
        # Noise may leave snapshots near their end with no fall; a straight line stands in.
        falls = (margins[:, :-1] > 0).all(axis=1, keepdims=True)
        return np.where(falls, margins / np.where(falls, margins[:, :1], 1), 1 - shares)


def snapshots_of(lives: Sequence[TrainingRecord], count: int) -> tuple[Snapshots, FadeState]:
    states = [fade_state(life.history, life.snapshots(count), life.threshold_soh) for life in lives]
    state = FadeState.joined(states)
    observed = np.array([life.observed for life in lives])
    curves = np.empty((len(lives), len(CURVE_SHARES)), dtype=np.float32)
    curves[observed] = [life.curve() for life in lives if life.observed]
    curves[~observed] = curves[observed].mean(axis=0)
    snapshots = Snapshots(
        ages=state.ages,
        cells=np.repeat(np.arange(len(lives), dtype=np.int32), [len(s.ages) for s in states]),
        lives=np.array([life.cycles for life in lives], dtype=float),
        curves=curves,
    )
    return snapshots, state
