"""Fine-tuning the estimator on pseudo batteries, for one prediction."""

import copy

import torch
from torch import Tensor

from rul.models.twin_lstm.settings import Transfer
from rul.networks.twin_lstm import Estimator


def fine_tuned(
    estimator: Estimator, windows: Tensor, capacities: Tensor, transfer: Transfer
) -> Estimator:
    """A copy, trained to give `capacities` (curves, windows) for `windows`."""
    with torch.inference_mode(False), torch.enable_grad():
        tuned = copy.deepcopy(estimator).train().requires_grad_(True)
        windows, capacities = windows.clone(), capacities.clone()
        optimizer = torch.optim.SGD(tuned.parameters(), lr=transfer.learning_rate)
        for _ in range(transfer.steps):
            optimizer.zero_grad()
            (tuned(windows) - capacities).square().mean().backward()
            torch.nn.utils.clip_grad_norm_(tuned.parameters(), max_norm=1.0)
            optimizer.step()
    return tuned.eval()
