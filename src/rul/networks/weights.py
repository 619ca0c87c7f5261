"""A network's weights as named NumPy arrays, the form in which models store their state."""

from collections.abc import Mapping

import numpy as np
import torch
from torch import nn


def weights_of(network: nn.Module, prefix: str = "network") -> dict[str, np.ndarray]:
    """`prefix` starts with "network", which tells an export what is a weight."""
    return {
        f"{prefix}.{name}": tensor.detach().cpu().contiguous().numpy().copy()
        for name, tensor in network.state_dict().items()
    }


def load_weights(
    network: nn.Module, state: Mapping[str, np.ndarray], prefix: str = "network"
) -> None:
    """Load what `weights_of` returned, and leave the network ready to predict."""
    network.load_state_dict(
        {name: torch.tensor(state[f"{prefix}.{name}"]) for name in network.state_dict()}
    )
    network.eval()
