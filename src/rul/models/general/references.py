"""Reference cells, encoded once, and the network's answers in their light."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rul.models.general.inputs import Moments, Record, moments
from rul.models.general.network import Encoded, FadeNetwork, Tokens
from rul.models.general.records import rows_by

CELLS, MOMENTS = 14, 8  # of a test in training, and of each of its cells
_MOMENTS = 2 * MOMENTS  # more than in training is steadier; each then counts for less
_LEAST_SAY = 0.1  # of the most alike reference's
# In a laboratory that it has not seen, the network trusts one or two references too much.
_DOUBTED_CELLS = 0.3
_ROWS_AT_ONCE = 128


@dataclass(frozen=True)
class Reference:
    """`life_cycles` is None for a cell that is still running."""

    record: Record
    life_cycles: float | None
    cell_id: str = ""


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
        guess, doubt = (part[_MOMENTS - 1 :: _MOMENTS] for part in network.own_guess(seen))
        known = np.array([cell.life_cycles is not None for cell in cells])
        log_life = np.where(known, np.log([cell.life_cycles or 1 for cell in cells]), guess)
        labels = (
            np.repeat(part, _MOMENTS).astype(np.float32) for part in (log_life, doubt * ~known)
        )
        return cls(network, network.tokens(seen, *labels), known)

    def correct(self, asked: Encoded, allowed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Raw answers, and the weight of each reference in each; `allowed` has that shape too."""
        raw, weights = np.empty_like(asked.raw), np.empty(allowed.shape, dtype=np.float32)
        for start in range(0, len(raw), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            some = Encoded(*(part[rows] for part in asked))
            likeness = self.network.likeness(some, self.tokens)
            by_cell = likeness.reshape(*likeness.shape[:2], -1, _MOMENTS)
            share = MOMENTS / _MOMENTS
            weight = by_cell.sum(axis=0) @ np.full(_MOMENTS, share, np.float32) * allowed[rows]
            # A crowd of unrelated cells must not outweigh one that is alike.
            weight *= weight >= _LEAST_SAY * weight.max(axis=1, keepdims=True)
            # Many alike count as a sample of them would, of the size that training has shown.
            sample = np.minimum((CELLS - 1) / np.maximum(_count(weight), 1), 1)
            likeness *= np.repeat((weight > 0) * sample * share, _MOMENTS, axis=1)
            change = self.network.corrected(some, likeness @ self.tokens.values) - some.raw
            running = np.minimum(_count(weight[:, ~self.known]), 1)
            evidence = _count(weight[:, self.known]) + _DOUBTED_CELLS * running
            raw[rows] = some.raw + change * evidence / (evidence + _DOUBTED_CELLS)
            weights[rows] = weight
        return raw, weights


def moment_shares(even: np.ndarray) -> np.ndarray:
    """Shares of a life: the first moment is for the very young cell, on a logarithmic scale."""
    first = even * MOMENTS
    return np.where(
        first < 1, 0.08 * 80.0 ** (first - 1), 0.06 + 0.94 * (first - 1) / (MOMENTS - 1)
    )


def _count(weights: np.ndarray) -> np.ndarray:
    """How many references of equal weight each row amounts to."""
    squares = (weights**2).sum(axis=1, keepdims=True)
    return weights.sum(axis=1, keepdims=True) ** 2 / (squares + np.float32(1e-30))


def _rows(cell: Reference) -> np.ndarray:
    """Spread over the life; of a record that stops before its end, the last row is among them."""
    shares = moment_shares((np.arange(_MOMENTS) + 0.5) / _MOMENTS)
    if cell.life_cycles is None:
        shares[-2:] = 1
    end = min(cell.life_cycles or np.inf, cell.record.cycles[-1])
    return np.maximum(rows_by(cell.record, shares * end), 0)


def evenly(cells: Sequence[Reference], most: int) -> list[Reference]:
    """At most so many, spread over their lives and ages, whatever their order."""
    if len(cells) <= most:
        return list(cells)
    ranked = sorted(
        cells, key=lambda c: (c.life_cycles or np.inf, c.record.cycles[-1], c.record.soh[-1])
    )
    return [ranked[int((place + 0.5) * len(ranked) / most)] for place in range(most)]
