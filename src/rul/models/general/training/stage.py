"""Training the network with Lightning."""

from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional
from torch.utils.data import TensorDataset

from rul.datamodules.batches import Batch
from rul.fitting.fitter import Fitter
from rul.fitting.schedule import Schedule
from rul.fitting.stage import Stage
from rul.models.general.network import LEVELS, Backend, FadeNetwork, Outputs, layer_sizes
from rul.models.general.training.episodes import Episodes
from rul.models.general.weights import Weights

_TORCH = Backend(
    torch,
    linear=functional.linear,
    silu=functional.silu,
    softplus=functional.softplus,
    detach=torch.Tensor.detach,
    constant=lambda values, like: like.new_tensor(values),
)
# The far quantiles' errors are small by their nature, and would be learnt last.
_LEVEL_WEIGHTS = 0.5 / np.sqrt(LEVELS * (1 - LEVELS))


class Layers(nn.ParameterDict):
    def __init__(self, width: int, start: Mapping[str, np.ndarray] | None = None) -> None:
        super().__init__()
        for name, (inputs, outputs) in layer_sizes(width).items():
            # These two change what is there, and so begin by changing nothing.
            reach = 0 if name in ("query_shift", "correction") else inputs**-0.5
            drawn = torch.empty(outputs, inputs + 1).uniform_(-reach, reach)
            self[name] = nn.Parameter(torch.tensor(start[name]) if start else drawn)

    def bound(self) -> FadeNetwork:
        return FadeNetwork(dict(self.items()), _TORCH)


class GeneralStage(Stage):
    """A batch is some tests, as in `Episodes`. The first and the corrected answer both count."""

    network: Layers

    def loss(self, batch: Batch) -> Tensor:
        inputs, log_age, log_life, bend, weight, known, references = (
            part.flatten(1, 2) for part in batch
        )
        network, count = self.network.bound(), batch[0].shape[2]
        moments = network.encode(inputs.float(), log_age)
        guess, doubt = (
            part[:, count - 1 :: count].repeat_interleave(count, dim=1)
            for part in network.own_guess(moments)
        )
        tokens = network.tokens(moments, torch.where(known, log_life, guess), doubt * ~known)
        allowed = references.float().repeat_interleave(count, dim=-1)[:, None]
        sums = (network.likeness(moments, tokens) * allowed) @ tokens.values
        ahead = (log_life - log_age).clamp(min=0)
        losses = sum(
            _errors(network.outputs(raw), ahead, bend.float())
            for raw in (moments.raw, network.corrected(moments, sums))
        )
        return (losses * weight).sum() / weight.sum().clamp(min=1)


def trained_arrays(
    fitter: Fitter,
    train: Episodes,
    val: Episodes | None,
    schedule: Schedule,
    width: int,
    start: Weights | None,
) -> dict[str, np.ndarray]:
    def examples(tests: Episodes) -> TensorDataset:
        return TensorDataset(*map(torch.from_numpy, tests))

    layers = Layers(width, start.arrays if start else None)
    checks = None if val is None else examples(val)
    fitter.fit("general", GeneralStage(layers, schedule), examples(train), checks)
    return {name: tensor.numpy() for name, tensor in layers.state_dict().items()}


def _errors(outputs: Outputs, ahead: Tensor, bend: Tensor) -> Tensor:
    """`ahead` is log(life / age). Its logarithm counts too, or the last cycles would not."""
    lives, true = functional.softplus(outputs.quantiles), ahead[..., None]
    misses = true - lives + 0.1 * torch.log((true + 0.03) / (lives + 0.03))
    pinball = misses * (misses.new_tensor(LEVELS) - (misses < 0).float())
    point = functional.softplus(outputs.point)
    relative = torch.expm1((point - ahead).clamp(max=2)).abs()
    relative = relative + 0.05 * torch.log((point + 0.03) / (ahead + 0.03)).abs()
    shape = (outputs.bend - bend).abs().mean(-1)
    return 2 * (pinball * misses.new_tensor(_LEVEL_WEIGHTS)).mean(-1) + 0.5 * relative + 0.1 * shape
