"""LSTM layers that also read the layers of earlier, frozen columns."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from rul.networks.lstm import Lstm


def small_head(hidden: int) -> nn.Linear:
    """An output layer that starts near 0, yet passes a gradient back from the first step."""
    head = nn.Linear(hidden, 1)
    nn.init.normal_(head.weight, std=0.05)
    nn.init.zeros_(head.bias)
    return head


class LateralLstm(nn.Module):
    """Layer i gives ReLU(its own output + the sum over earlier columns of U x their layer i).

    States, its own and the earlier columns', are (batch, layer, step, hidden). Where an earlier
    column has fewer steps, they join the last ones, so that the final states meet.

    Args:
        earlier: the hidden size of each earlier column.
        hold: let them join the first ones instead, and repeat the last for the rest.
    """

    def __init__(
        self,
        channels: int,
        hidden: int,
        layers: int,
        earlier: Sequence[int] = (),
        hold: bool = False,
    ):
        super().__init__()
        self.hold = hold
        sizes = [channels] + [hidden] * (layers - 1)
        self.layers = nn.ModuleList(Lstm(size, hidden, batch_first=True) for size in sizes)
        # One matrix over the joined states is the sum of a matrix for each column.
        self.laterals = nn.ModuleList(
            nn.Linear(sum(earlier), hidden, bias=False) for _ in sizes if earlier
        )
        for name, bias in self.layers.named_parameters():
            if "bias_ih" in name:
                # Opens the forget gate, and starts the cell positive: a few ReLUs die easily.
                nn.init.constant_(bias[hidden : 2 * hidden], 1.0)
                nn.init.constant_(bias[2 * hidden : 3 * hidden], 0.3)

    def forward(self, steps: Tensor, earlier: Sequence[Tensor] = ()) -> Tensor:
        if earlier:
            joined = torch.cat(
                [_padded(states, steps.shape[1], self.hold) for states in earlier], dim=3
            )
        states = []
        for number, layer in enumerate(self.layers):
            own = layer(steps)[0]
            steps = (own + self.laterals[number](joined[:, number]) if earlier else own).relu()
            states.append(steps)
        return torch.stack(states, dim=1)


class EncoderDecoder(nn.Module):
    """The last of `layers` is the encoder. The decoder reads its final state at every step."""

    def __init__(
        self,
        channels: int,
        hidden: int,
        layers: int,
        earlier: Sequence[int] = (),
        hold: bool = False,
    ):
        super().__init__()
        self.encoder = LateralLstm(channels, hidden, layers, earlier, hold)
        self.decoder = Lstm(hidden, hidden, batch_first=True)
        self.head = small_head(hidden)

    def forward(
        self, steps: Tensor, horizon_steps: int, earlier: Sequence[Tensor] = ()
    ) -> tuple[Tensor, Tensor]:
        """Outputs (batch, horizon_steps), and the states of the layers up to the encoder."""
        states = self.encoder(steps, earlier)
        decoded = self.decoder(states[:, -1, -1:].expand(-1, horizon_steps, -1))[0]
        return self.head(decoded)[:, :, 0].float(), states


def _padded(states: Tensor, steps: int, hold: bool) -> Tensor:
    missing = steps - states.shape[2]
    if not missing:
        return states
    last = states[:, :, -1:].expand(-1, -1, missing, -1)
    return torch.cat([states, last] if hold else [torch.zeros_like(last), states], dim=2)
