"""The network, written once for torch, which trains it, and for NumPy, which answers with it.

A moment is a cell's record up to one age. An encoder turns it into a first answer. Moments of
reference cells are encoded in the same way, and carry how far that first answer was off for them.
A cell attends to those that resemble it, and a second stack corrects its answer. With no similar
reference, the first answer stands.

It predicts the remaining life as a multiple of the present age: quantiles of its logarithm.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rul.models.general import inputs

Array = Any  # of NumPy or of torch

LEVELS = np.array([0.01, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95, 0.99])
MEDIAN = len(LEVELS) // 2
# The SOH is forecast at these shares of the remaining life.
SHAPE_SHARES = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
HEADS, _KEY, _LEARNT, _LABELS = 4, 12, 8, 6
_OUTPUTS = len(LEVELS) + 1 + len(SHAPE_SHARES)  # one is unused, and keeps saved models' shapes
_SUMMARY = 14 + _LEARNT
# Sums the gaps between quantiles outwards from the median.
_OFFSETS = np.arange(len(LEVELS)) - MEDIAN
_OUTWARDS = np.sign(_OFFSETS) * (
    (_OFFSETS[:, None] * _OFFSETS > 0) & (abs(_OFFSETS[:, None]) <= abs(_OFFSETS))
)
_NO_MASS = 0.02


@dataclass(frozen=True)
class Backend:
    """`xp` is the module, for what both libraries spell alike."""

    xp: Any
    linear: Callable[[Array, Array, Array], Array]
    silu: Callable[[Array], Array]
    softplus: Callable[[Array], Array]
    detach: Callable[[Array], Array]
    constant: Callable[[np.ndarray, Array], Array]


NUMPY = Backend(
    np,
    linear=lambda x, weight, bias: x @ weight.T + bias,
    silu=lambda x: x * (1 + np.tanh(x / 2)) / 2,
    softplus=lambda x: np.logaddexp(x, 0),
    detach=lambda x: x,
    constant=lambda values, like: values.astype(like.dtype),
)


class Outputs(NamedTuple):
    """`bend` is how far the SOH will lie above a straight fade, at `SHAPE_SHARES`."""

    quantiles: Array
    bend: Array


class Encoded(NamedTuple):
    hidden: Array
    raw: Array
    log_age: Array


class Tokens(NamedTuple):
    """Moments of reference cells, shape (..., heads, moments, numbers)."""

    keys: Array
    values: Array


def layer_sizes(width: int) -> dict[str, tuple[int, int]]:
    """Each linear layer's inputs and outputs."""
    blocks = [f"{block}{half}" for block in ("encode1", "encode2", "correct") for half in "ab"]
    return dict.fromkeys(blocks, (width, width)) | {
        "enter": (inputs.WIDTH, width),
        "first_answer": (width, _OUTPUTS),
        "key": (width + inputs.WIDTH, HEADS * _KEY),
        "query_shift": (width, HEADS * _KEY),
        "learnt": (width, HEADS * _LEARNT),
        "label": (HEADS * _LEARNT + _LABELS, 32),
        "token": (32, HEADS * (_LEARNT + 1)),
        "join": (width + HEADS * _SUMMARY, width),
        "correction": (width, _OUTPUTS),
    }


@dataclass(frozen=True)
class FadeNetwork:
    """A layer is one matrix, whose last column is its bias, so that Muon can train it all."""

    weights: Mapping[str, Array]
    backend: Backend = NUMPY

    def encode(self, moment_inputs: Array, log_age: Array) -> Encoded:
        hidden = self._layer("enter", moment_inputs)
        hidden = self._block("encode2", self._block("encode1", hidden))
        both = self.backend.xp.concatenate([hidden, moment_inputs], axis=-1)
        return Encoded(both, self._layer("first_answer", hidden), log_age)

    def outputs(self, raw: Array) -> Outputs:
        count, median = len(LEVELS), raw[..., MEDIAN : MEDIAN + 1]
        gaps = self.backend.softplus(raw[..., :count] - 1.5)
        quantiles = median + gaps @ self.backend.constant(_OUTWARDS, gaps)
        return Outputs(quantiles, raw[..., count + 1 :])

    def own_estimate(self, moments: Encoded) -> tuple[Array, Array]:
        """The first answer's median log life, and how far its quantiles spread."""
        quantiles = self.outputs(self.backend.detach(moments.raw)).quantiles
        lives = self.backend.softplus(quantiles)
        return moments.log_age + lives[..., MEDIAN], lives[..., MEDIAN + 2] - lives[..., MEDIAN - 2]

    def tokens(self, moments: Encoded, log_life: Array, uncertainty: Array) -> Tokens:
        """`uncertainty` is 0 for a known life, and else the width of the estimate in its place."""
        xp = self.backend.xp
        estimate, width = self.own_estimate(moments)
        ahead = xp.clip(log_life - moments.log_age, 0, None)
        miss = xp.clip(log_life - estimate, -2, 2)
        late_miss = xp.log((ahead + 0.02) / (estimate - moments.log_age + 0.02))
        scaled_miss = xp.tanh(miss / (width + 0.02))
        known = xp.exp(-50 * uncertainty)
        labels = xp.stack([miss, late_miss, scaled_miss, known, uncertainty, ahead], axis=-1)
        learnt = self._layer("learnt", self._hidden(moments))
        mixed = self.backend.silu(self._layer("label", xp.concatenate([learnt, labels], axis=-1)))
        own = _by_head(self._layer("token", mixed))
        keys = _by_head(self._layer("key", moments.hidden)) / 2
        bias = 4 * xp.tanh(own[..., :1] / 4) - (keys**2).sum(-1)[..., None]
        life = log_life - 6.5
        shared = xp.stack(
            [
                *(xp.ones_like(miss), miss, late_miss, scaled_miss, known, uncertainty),
                *(life, ahead, xp.log(ahead + 0.02), moments.log_age - 6.5),
                *(miss**2, life**2, ahead**2),
            ],
            axis=-1,
        )[..., None, :, :]
        shared = xp.broadcast_to(shared, (*own.shape[:-1], shared.shape[-1]))
        return Tokens(
            xp.concatenate([2 * keys, bias, xp.ones_like(bias)], axis=-1),
            xp.concatenate([shared, _by_head(learnt) + own[..., 1:]], axis=-1),
        )

    def attention(self, moments: Encoded, tokens: Tokens) -> Array:
        """Shape (..., heads, moments, tokens). Its sum is the weight of the evidence."""
        xp = self.backend.xp
        shift = self._layer("query_shift", self._hidden(moments))
        queries = _by_head(self._layer("key", moments.hidden) + shift) / 2
        square = (queries**2).sum(-1)[..., None]
        queries = xp.concatenate([queries, xp.ones_like(square), -square], axis=-1)
        return xp.exp(xp.clip(queries @ tokens.keys.swapaxes(-1, -2), -25, None))

    def corrected(self, moments: Encoded, sums: Array) -> Array:
        """The raw answer, given the sums of the tokens' values weighted by their attention."""
        xp, hidden = self.backend.xp, self._hidden(moments)
        estimate = self.own_estimate(moments)[0][..., None, :]
        log_age = moments.log_age[..., None, :]
        mass = sums[..., 0] + 1e-9
        means, trust = sums / mass[..., None], mass / (mass + _NO_MASS)
        miss, life, ahead = means[..., 1], means[..., 6], means[..., 7]

        def spread(mean: Array, mean_square: Array) -> Array:
            return xp.sqrt(xp.clip(mean_square - mean**2, 0, None) + 1e-3)

        summary = xp.stack(
            [
                *(2 * miss, means[..., 2], 2 * means[..., 3], means[..., 4], means[..., 5]),
                2 * (life + 6.5 - estimate),
                2 * (ahead + log_age - estimate),
                means[..., 8] - xp.log(estimate - log_age + 0.02),
                2 * (means[..., 9] + 6.5 - log_age),
                3 * spread(miss, means[..., 10]),
                3 * spread(life, means[..., 11]),
                3 * spread(ahead, means[..., 12]),
                xp.tanh(xp.log(1 + mass / _NO_MASS) / 8) * 4 - 2,
                xp.ones_like(mass),
            ],
            axis=-1,
        )
        differences = means[..., 13:] - _by_head(self._layer("learnt", hidden))
        summary = xp.concatenate([summary, differences], axis=-1) * trust[..., None]
        summary = summary.swapaxes(-2, -3).reshape(*hidden.shape[:-1], -1)
        joined = self._layer("join", xp.concatenate([hidden, summary], axis=-1))
        change = self._layer("correction", self._block("correct", self.backend.silu(joined)))
        total = mass.sum(-2)[..., None]
        return moments.raw + change * total / (total + _NO_MASS)

    def _hidden(self, moments: Encoded) -> Array:
        return moments.hidden[..., : -inputs.WIDTH]

    def _layer(self, name: str, x: Array) -> Array:
        matrix = self.weights[name]
        return self.backend.linear(x, matrix[:, :-1], matrix[:, -1])

    def _block(self, name: str, x: Array) -> Array:
        return x + self._layer(f"{name}b", self.backend.silu(self._layer(f"{name}a", x)))


def _by_head(x: Array) -> Array:
    return x.reshape(*x.shape[:-1], HEADS, -1).swapaxes(-2, -3)
