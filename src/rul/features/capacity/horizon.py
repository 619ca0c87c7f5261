"""The cycles at which a forecast to the end of life is written out."""

import numpy as np

_RUN_ON = 1.25
_SHORTEST_CYCLES = 10
_ROUND_STEPS = np.array([1, 2, 2.5, 5, 10])


def cycles_ahead(rul_cycles: float, latest_rul_cycles: float, most_points: int) -> np.ndarray:
    """Even, round steps, and the whole cycles on both sides of the crossing.

    They run a quarter past the RUL, or to the latest RUL thought likely if that is further.
    Round steps land on the measurements of a cell that is measured every so many cycles.
    """
    horizon = max(_RUN_ON * rul_cycles, latest_rul_cycles, _SHORTEST_CYCLES)
    finest = max(horizon / (most_points - 2), 1)
    steps = _ROUND_STEPS * 10 ** np.floor(np.log10(finest))
    step = int(steps[(steps >= finest) & (steps % 1 == 0)][0])
    even = step * np.arange(1, np.ceil(horizon / step) + 1, dtype=int)
    return np.union1d(even, [max(int(rul_cycles), 1), int(rul_cycles) + 1])
