"""Data augmentation: other laboratories made from a real one, by warping time, level and shape."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import median_filter

from rul.models.general.inputs import OXIDE, PHOSPHATE, Record
from rul.models.general.training.fades import DENSE_CYCLES, Fade, log_uniform, random_threshold_soh


def measured_fade(record: Record, life_cycles: float | None = None) -> Fade:
    """Published records often stop just before the life that they state, which then ends them."""
    cycles, soh = record.cycles.astype(float), record.soh
    dense = np.median(np.diff(cycles)) < 0.02 * cycles[-1]
    trend = median_filter(soh, 9 if dense else 3, mode="nearest")
    rows = np.unique(np.minimum(np.searchsorted(cycles, np.r_[0, DENSE_CYCLES]), len(soh) - 1))
    cycles, soh, trend = cycles[rows], soh[rows], trend[rows]
    if life_cycles is not None and trend.min() >= record.threshold_soh:
        end_soh = record.threshold_soh - 1e-4
        cycles = np.append(cycles, max(life_cycles, cycles[-1] + 1))
        soh, trend = np.append(soh, end_soh), np.append(trend, end_soh)
    return Fade(cycles, soh, trend, record.chemistry)


def warped_laboratory(
    rng: np.random.Generator, fades: Sequence[Fade], strength: float
) -> tuple[list[Fade], float]:
    """All of `fades` under one random warp, whose size grows with `strength`; and a threshold."""
    own_start = float(np.median([fade.trend_soh[0] for fade in fades]))
    reached = np.quantile([own_start - fade.trend_soh.min() for fade in fades], 0.6)
    length = float(np.median([fade.cycles[-1] for fade in fades]))
    start = rng.normal(0.99, 0.05) if rng.random() < 0.6 * strength else own_start
    scale = np.exp(rng.normal(0, 0.3 * strength))
    # The loss of the real cells that will count as the end of life.
    own_depth = (start - random_threshold_soh(rng, start)) / scale
    # A test that stops at a set SOH censors its cells by their fade, which would bias the lives.
    if own_depth > reached and rng.random() > 0.25:
        own_depth = max(reached * rng.uniform(0.7, 1), 0.02)
    depth = own_depth * scale
    stretch = np.exp(strength * rng.normal(0, 0.55 if rng.random() < 0.8 else 1.1))
    power = np.exp(rng.normal(0, 0.05 * strength))
    bend = rng.normal(0, 0.15 * strength)
    break_in = rng.normal(0, 0.06 * strength) * (rng.random() < 0.5)
    break_in_cycles = length * log_uniform(rng, 0.01, 0.2)
    noise_soh = log_uniform(rng, 3e-5, 3e-3) * strength * (rng.random() < 0.5)
    variety = 0.25 * strength * rng.random() ** 2
    # So few laboratories share a chemistry that it would otherwise identify the laboratory.
    relabelled = rng.random() < 0.15 * strength
    chemistry = int(rng.choice([PHOSPHATE, OXIDE], p=[0.3, 0.7]))

    warped = []
    for fade in fades:
        first = fade.trend_soh[0]
        lost = (first - fade.trend_soh) / own_depth
        # Deepens the early fade against the late one, or the reverse.
        lost = lost * np.exp(bend * (1 - np.clip(lost, 0, 1)) ** 2)
        lost -= break_in * np.expm1(-fade.cycles / break_in_cycles) * np.clip(1 - lost, 0, 1)
        trend = start + depth * ((first - own_start) / own_depth - lost)
        soh = trend + rng.normal(0, noise_soh, len(trend)) + fade.soh - fade.trend_soh
        cycles = length * (fade.cycles / length) ** power * stretch * np.exp(rng.normal(0, variety))
        warped.append(Fade(cycles, soh, trend, chemistry if relabelled else fade.chemistry))
    return warped, start - depth
