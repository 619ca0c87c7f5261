"""Blending estimates of the RUL by how well each did on training cells that it had not seen."""

from dataclasses import dataclass

import numpy as np

# Weights are learnt at these shares of the life, and interpolated between them.
_STAGES = np.array([0, 0.05, 0.5, 1])
_MIXES = np.array([(10 - i - j, i, j) for i in range(11) for j in range(11 - i)]) / 10
# A Laplace likelihood with two independent errors a cell.
_ERRORS_PER_CELL = 2
_LEAST_GAP = 1e-3


@dataclass(frozen=True)
class Blend:
    """Blends three estimates. The first holds for any rate of ageing, and is the fallback.

    Attributes:
        weights: of the other two, at each stage.
        usual_gaps: the RMS log ratio of their lives to the first one's, at each stage.
    """

    weights: np.ndarray
    usual_gaps: np.ndarray

    @classmethod
    def fit(
        cls, estimates: np.ndarray, ages: np.ndarray, true_cycles: np.ndarray, cells: int
    ) -> "Blend":
        """Average all mixes by their likelihood, so that few cells cannot pick an extreme one."""
        stages = _stages(estimates, ages).T
        losses = np.column_stack([stages @ np.abs(estimates @ mix - true_cycles) for mix in _MIXES])
        losses += 1e-9
        odds = (losses.min(axis=1, keepdims=True) / losses) ** (_ERRORS_PER_CELL * cells)
        squares = stages @ _gaps(estimates, ages) ** 2 / (stages.sum(axis=1, keepdims=True) + 1e-9)
        return cls(odds @ _MIXES[:, 1:] / odds.sum(axis=1, keepdims=True), np.sqrt(squares))

    def apply(self, estimates: np.ndarray, ages: np.ndarray, trusted_gaps: float) -> np.ndarray:
        """An estimate that strays unusually far from the first loses its weight.

        Such a cell is unlike the training cells, so their lives are no guide to it.
        """
        first = estimates[:, :1]
        if not trusted_gaps:
            return first[:, 0]
        stages = _stages(estimates, ages)
        deviations = _gaps(estimates, ages) / (
            trusted_gaps * (stages @ self.usual_gaps + _LEAST_GAP)
        )
        weights = stages @ self.weights * np.exp(-0.5 * deviations**2)
        return first[:, 0] + np.vecdot(weights, estimates[:, 1:] - first)


def _stages(estimates: np.ndarray, ages: np.ndarray) -> np.ndarray:
    lived = ages / (ages + estimates[:, 0])
    return np.column_stack([np.interp(lived, _STAGES, unit) for unit in np.eye(len(_STAGES))])


def _gaps(estimates: np.ndarray, ages: np.ndarray) -> np.ndarray:
    lives = estimates + ages[:, None]
    return np.log(lives[:, 1:] / lives[:, :1])
