"""A linear fit that gives a network its starting point."""

import torch
from torch import Tensor

_ROUNDS = 8
_OUTLIER_MEDIANS = 4


def robust_ridge(inputs: Tensor, targets: Tensor, penalty: float) -> Tensor:
    """Huber-weighted ridge weights (inputs + 1, targets); the last row is the intercept.

    Each target has its own fit, on the rows in which it is not NaN. `penalty` is per row.
    """
    design = torch.cat([inputs, torch.ones(len(inputs), 1)], dim=1).double()
    ridge = torch.diag(torch.tensor([penalty] * inputs.shape[1] + [0.0], dtype=torch.float64))
    fitted = torch.zeros(design.shape[1], targets.shape[1])
    for column, target in enumerate(targets.double().T):
        known = ~target.isnan()
        if not known.any():
            fitted[:, column] = fitted[:, max(column - 1, 0)]
            continue
        rows, target = design[known], target[known]
        trust = torch.ones_like(target)
        for _ in range(_ROUNDS):
            weighted = rows.T * (trust / trust.sum())
            weights = torch.linalg.solve(weighted @ rows + ridge, weighted @ target)
            errors = (rows @ weights - target).abs().clamp(min=1e-9)
            trust = (_OUTLIER_MEDIANS * errors.median() / errors).clamp(max=1)
        fitted[:, column] = weights
    return fitted
