"""Reference cells, encoded once, and the network's answers in their light."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rul.cells import Cell
from rul.models.general.inputs import Moments, Record, moments
from rul.models.general.network import Encoded, FadeNetwork, Tokens
from rul.models.general.records import rows_by

CELLS, MOMENTS = 14, 8  # of a test in training, and of each of its cells
_MOMENTS = 2 * MOMENTS  # more than in training is steadier; each then counts for less
_MIN_ATTENTION_WEIGHT = 0.1  # of the most alike reference's
# In a laboratory that it has not seen, the network trusts one or two references too much.
_SHRINKAGE_CELLS = 0.3
_ROWS_AT_ONCE = 128
_YOUNG_CYCLES = 80.0


@dataclass(frozen=True)
class Reference:
    """`life_cycles` is None for a cell that is still running."""

    record: Record
    life_cycles: float | None
    cell: Cell


def encoded(network: FadeNetwork, found: Moments) -> Encoded:
    return network.encode(found.inputs, np.log(found.ages, dtype=np.float32))


@dataclass(frozen=True)
class References:
    network: FadeNetwork
    tokens: Tokens
    known: np.ndarray

    @classmethod
    def of(cls, network: FadeNetwork, cells: Sequence[Reference]) -> "References":
        found = moments([cell.record for cell in cells], [_rows(cell) for cell in cells])
        seen = encoded(network, found)
        estimate, uncertainty = (
            part[_MOMENTS - 1 :: _MOMENTS] for part in network.own_estimate(seen)
        )
        known = np.array([cell.life_cycles is not None for cell in cells])
        log_life = np.where(known, np.log([cell.life_cycles or 1 for cell in cells]), estimate)
        labels = (
            np.repeat(part, _MOMENTS).astype(np.float32)
            for part in (log_life, uncertainty * ~known)
        )
        return cls(network, network.tokens(seen, *labels), known)

    def correct(self, asked: Encoded, allowed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Raw answers, and the weight of each reference in each; `allowed` has that shape too."""
        raw, weights = np.empty_like(asked.raw), np.empty(allowed.shape, dtype=np.float32)
        for start in range(0, len(raw), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            some = Encoded(*(part[rows] for part in asked))
            attention = self.network.attention(some, self.tokens)
            by_cell = attention.reshape(*attention.shape[:2], -1, _MOMENTS)
            share = MOMENTS / _MOMENTS
            weight = by_cell.sum(axis=0) @ np.full(_MOMENTS, share, np.float32) * allowed[rows]
            # A crowd of unrelated cells must not outweigh one that is alike.
            weight *= weight >= _MIN_ATTENTION_WEIGHT * weight.max(axis=1, keepdims=True)
            # Many alike count as a sample of them would, of the size that training has shown.
            sample = np.minimum((CELLS - 1) / np.maximum(_count(weight), 1), 1)
            attention *= np.repeat((weight > 0) * sample * share, _MOMENTS, axis=1)
            change = self.network.corrected(some, attention @ self.tokens.values) - some.raw
            running = np.minimum(_count(weight[:, ~self.known]), 1)
            evidence = _count(weight[:, self.known]) + _SHRINKAGE_CELLS * running
            raw[rows] = some.raw + change * evidence / (evidence + _SHRINKAGE_CELLS)
            weights[rows] = weight
        return raw, weights


def moment_ages(even: np.ndarray, last_cycle: float) -> np.ndarray:
    """Ages up to `last_cycle`, evenly spread on a logarithmic scale as `even` goes from 0 to 1.

    The first of `MOMENTS` equal parts covers the very young cell.
    """
    young, part = min(_YOUNG_CYCLES, last_cycle / 4), even * MOMENTS - 1
    return young * np.where(
        part < 0, _YOUNG_CYCLES**part, (last_cycle / young) ** (part / (MOMENTS - 1))
    )


def _count(weights: np.ndarray) -> np.ndarray:
    """How many references of equal weight each row amounts to."""
    squares = (weights**2).sum(axis=1, keepdims=True)
    return weights.sum(axis=1, keepdims=True) ** 2 / (squares + np.float32(1e-30))


def _rows(cell: Reference) -> np.ndarray:
    """Spread over the life; of a record that stops before its end, the last row is among them."""
    end = min(cell.life_cycles or np.inf, cell.record.cycles[-1])
    ages = moment_ages((np.arange(_MOMENTS) + 0.5) / _MOMENTS, max(end, 1))
    if cell.life_cycles is None:
        ages[-2:] = end
    return np.maximum(rows_by(cell.record, ages), 0)


def evenly(cells: Sequence[Reference], most: int) -> list[Reference]:
    """At most so many, spread over their lives and ages, whatever their order."""
    if len(cells) <= most:
        return list(cells)
    ranked = sorted(
        cells, key=lambda c: (c.life_cycles or np.inf, c.record.cycles[-1], c.record.soh[-1])
    )
    return [ranked[int((place + 0.5) * len(ranked) / most)] for place in range(most)]
