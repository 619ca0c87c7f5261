"""What a column's values show where its header does not."""

import numpy as np

# Shares of the capacity. A rest can undo a slight loss; only a new cell undoes a clear one.
SLIGHT_LOSS = 0.02
CLEAR_LOSS = 0.08


def counts_up(values: np.ndarray | None, *, from_one: bool = False) -> bool:
    """Whether they rise from near zero, as cycle numbers do. They may restart now and then."""
    if values is None or len(known := values[~np.isnan(values)]) < 3:
        return False
    steps = np.diff(known)
    if from_one:
        return bool(known[0] == 1 and ((steps == 1) | (known[1:] == 1)).all() and steps[0] == 1)
    start = 0.15 if (known % 1).any() else 0.5  # a cell that is being activated rises too
    return bool((steps > 0).mean() > 0.75 and 0 <= known[0] < start * known.max())


def growth(values: np.ndarray) -> float:
    """The last positive values over the first; 1 where there are too few to tell."""
    known = values[values > 0]
    return float(np.median(known[-5:]) / np.median(known[:5])) if len(known) >= 10 else 1.0


def is_setting(values: np.ndarray) -> bool:
    """Whether they are one value, or a few round ones that seldom change, as a test's settings."""
    distinct = np.unique(values)
    is_round = len(distinct) == 1 or np.allclose(distinct * 4, np.round(distinct * 4))
    changes = int(np.count_nonzero(np.diff(values)))
    return is_round and len(distinct) < 10 and len(values) > 5 * (changes + 1)


def is_label(values: np.ndarray | None) -> bool:
    """Whether a column is text, or has so few values that they could name cells."""
    return values is None or len(np.unique(values)) <= len(values) / 2


def is_efficiency(values: np.ndarray) -> bool:
    """Whether they stay near 100% without fading, as a coulombic efficiency does."""
    known = values[values > 0]
    if len(known) < 5 or known[0] in (1, 100):
        return False
    percent = known * (100 if np.median(known) < 2 else 1)
    early, late = (np.median(half) for half in np.array_split(percent, 2))
    return bool(95 < late < 101 and early - late < 0.3 and (np.diff(percent) < 0).mean() < 0.7)


def is_efficiency_of(values: np.ndarray, capacities: np.ndarray) -> bool:
    """Beside a capacity that starts near 1 or 100 too, it may be a cell that does not fade."""
    if not is_efficiency(values) or is_efficiency(capacities):
        return False
    return not 0.9 < np.nanmax(capacities[:5], initial=0) / np.nanmedian(values) < 1.1


def has_first_cycle_loss(percent: np.ndarray) -> bool:
    """Whether they start low and then settle near 100, as a coulombic efficiency does."""
    known = percent[percent > 0]
    return len(known) > 10 and max(95, known[0] + 3) < np.median(known[1:10]) < 100.5


def are_charge_and_discharge(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether their ratio behaves as a coulombic efficiency, and not as that of two like cells."""
    if len(first) != len(second) or (both := (first > 0) & (second > 0)).sum() < 10:
        return False
    if both.sum() + 1 < max((first > 0).sum(), (second > 0).sum()):
        return False
    first, second = first[both], second[both]
    ratio = np.minimum(first, second) / np.maximum(first, second)
    later = np.quantile(ratio[3:], 0.1)
    if ratio[0] < later - 0.04:  # the first cycle's irreversible loss
        return bool(later > 0.95)
    # Two cells drift apart as they fade, and each has its own scatter, which takes rows to see.
    early, late = (np.median(half) for half in np.array_split(first / second, 2))
    fade = np.ptp([np.median(half) for half in np.array_split(first, 2)]) / np.median(first)
    scatter, shared = (np.median(np.abs(np.diff(np.log(v), 2))) for v in (first / second, first))
    is_shared = (len(ratio) >= 30 and scatter < 1.1 * shared) or np.ptp(ratio) < 3e-4
    return bool(later > 0.98 and abs(early - late) < 0.02 * fade and is_shared)


def are_proportional(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether they are one record in two units: their ratio moves far less than they do."""
    if len(first) != len(second) or (both := (first > 0) & (second > 0)).sum() < 3:
        return False
    ratio = first[both] / second[both]
    return bool(np.ptp(ratio) / ratio[0] <= min(3e-3, 0.2 * np.ptp(first[both]) / first[both][0]))


def is_share_of(share: np.ndarray, whole: np.ndarray) -> bool:
    """Whether the first is the second as a share of one of its own values."""
    is_scaled = np.isin(share, (1, 100)).any() and not np.allclose(share[:1], whole[:1], 0.05)
    return bool(is_scaled) and are_proportional(share, whole)


def keeps_level(values: np.ndarray) -> bool:
    """Whether they stay of one size, as each cycle's capacity does and a counter does not."""
    low, high = np.quantile(values, [0.25, 0.75])
    first, last = np.median(values[:5]), np.median(values[-5:])
    is_ramp_to_zero = last < 0.05 * first and np.median(values) < 0.6 * first
    return bool(low > 0.5 * high or (first > 0.7 * high and not is_ramp_to_zero))


def starts_afresh(worn_ah: np.ndarray, next_ah: np.ndarray, *, least_loss: float) -> bool:
    """Whether the capacity, having lost that share, regains most of it as a new cell would."""
    worn_ah, next_ah = worn_ah[worn_ah > 0], next_ah[next_ah > 0]
    if len(worn_ah) < 3 or len(next_ah) < 2:
        return False
    count = min(3, len(worn_ah) // 2)
    first_ah, last_ah = worn_ah[:count].max(), worn_ah[-count:].max()
    lost_ah = first_ah - last_ah
    return bool(lost_ah > least_loss * first_ah and np.median(next_ah[:3]) - last_ah > lost_ah / 2)


def fade_runs_on(worn_ah: np.ndarray, next_ah: np.ndarray) -> bool:
    """Whether the first record fades, and the next starts where it ended."""
    worn_ah, next_ah = worn_ah[worn_ah > 0], next_ah[next_ah > 0]
    if len(worn_ah) < 3 or len(next_ah) < 3:
        return False
    # The cycles at a file's edges are often partial.
    last_ah = worn_ah[-1] if worn_ah[-1] > 0.95 * worn_ah[-2] else worn_ah[-2]
    lost_ah = worn_ah[:2].max() - last_ah
    return bool(lost_ah >= 0.01 * last_ah and -0.4 < (next_ah[:2].max() - last_ah) / lost_ah < 0.2)
