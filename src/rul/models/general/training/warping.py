"""Other laboratories made from a real one, by warping its fades in time, level and shape."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import median_filter

from rul.models.general.inputs import OXIDE, PHOSPHATE, Record
from rul.models.general.training.fades import DENSE_CYCLES, Fade, log_uniform

_CONTINUED = np.geomspace(0.005, 12, 60)  # as shares of the record's length
_LEAST_FADE_SOH = 0.01  # in the record's length, so that every continuation comes to an end


def measured_fade(record: Record) -> Fade:
    dense = np.median(np.diff(record.cycles)) < 0.02 * record.cycles[-1]
    trend = median_filter(record.soh, 9 if dense else 3, mode="nearest")
    nearest = np.searchsorted(record.cycles, np.r_[0, DENSE_CYCLES])
    rows = np.unique(np.minimum(nearest, len(trend) - 1))
    cycles = record.cycles[rows].astype(float)
    return Fade(cycles, record.soh[rows], trend[rows], record.chemistry, cycles[-1])


def warped_laboratory(
    rng: np.random.Generator,
    fades: Sequence[Fade],
    own_threshold_soh: float,
    threshold_soh: float,
    strength: float,
) -> list[Fade]:
    """All of `fades` under one random warp, whose size grows with `strength`."""
    own_start = float(np.mean([fade.trend_soh[0] for fade in fades]))
    reached = np.median([fade.trend_soh[0] - fade.trend_soh[-1] for fade in fades])
    length = float(np.median([fade.cycles[-1] for fade in fades]))
    # The depth of the real fade that will count as the end of life, and what it becomes.
    own_depth = (own_start - own_threshold_soh) * np.exp(rng.normal(0, 0.3 * strength))
    own_depth = max(min(own_depth, reached * rng.uniform(1, 1.4)), 0.02)
    start = own_start - own_threshold_soh + threshold_soh
    if rng.random() < 0.6 * strength:
        start = rng.normal(0.99, 0.05)
    start = min(max(start, threshold_soh + rng.uniform(0.05, 0.1)), 1.2)
    depth = start - threshold_soh
    stretch = np.exp(strength * rng.normal(-0.1, 0.4 if rng.random() < 0.8 else 0.9))
    power = np.exp(rng.normal(0, 0.15 * strength))
    bend = rng.normal(0, 0.5 * strength)
    settling = rng.normal(0, 0.06 * strength) * (rng.random() < 0.5)
    settling_cycles = length * log_uniform(rng, 0.01, 0.2)
    noise_soh = log_uniform(rng, 3e-5, 3e-3) * strength * (rng.random() < 0.5)
    variety = 0.25 * strength * rng.random() ** 2

    # So few laboratories share a chemistry that the hint would otherwise name the laboratory.
    hint = (
        int(rng.choice([PHOSPHATE, OXIDE], p=[0.3, 0.7])) if rng.random() < strength / 2 else None
    )

    warped = []
    for fade in fades:
        cycles, trend = _continued(rng, fade)
        lost = (trend[0] - trend) / own_depth
        # Deepens the early fade against the late one, or the reverse.
        lost = lost * np.exp(bend * (1 - np.clip(lost, 0, 1)) ** 2)
        lost -= settling * np.expm1(-cycles / settling_cycles)
        trend = start + (trend[0] - own_start) * min(depth / own_depth, 1.5) - depth * lost
        soh = trend + rng.normal(0, noise_soh, len(trend))
        soh[: len(fade.soh)] += fade.soh - fade.trend_soh
        cycles = length * (cycles / length) ** power * stretch * np.exp(rng.normal(0, variety))
        warped.append(Fade(cycles, soh, trend, hint or fade.chemistry, cycles[len(fade.soh) - 1]))
    return warped


def _continued(rng: np.random.Generator, fade: Fade) -> tuple[np.ndarray, np.ndarray]:
    """The trend, and one way in which it might have gone on. This is how censored cells count."""
    length = fade.cycles[-1]
    earlier, recent, last = np.interp(length * np.r_[0.7, 0.85, 1], fade.cycles, fade.trend_soh)
    before, rate = np.maximum(np.r_[earlier - recent, recent - last] / 0.15, _LEAST_FADE_SOH)
    growth = np.clip(np.log(rate / before) / 0.15, 0, 8) * rng.uniform(0.3, 1)
    knee = 0.1 * (_CONTINUED / log_uniform(rng, 0.5, 6)) ** 3
    lost = rate * np.exp(growth * 0.075) * _CONTINUED * (1 + growth * _CONTINUED / 2) + knee
    return np.r_[fade.cycles, length * (1 + _CONTINUED)], np.r_[fade.trend_soh, last - lost]
