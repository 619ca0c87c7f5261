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
# The far quantiles' errors are small by their nature, and would be learnt last. The median
# is the forecast itself.
_LEVEL_WEIGHTS = 0.5 / np.sqrt(LEVELS * (1 - LEVELS)) + 2 * (LEVELS == 0.5)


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
        inputs, log_age, log_life, ended, bend, weight, known, references = (
            part.flatten(1, 2) for part in batch
        )
        network, count = self.network.bound(), batch[0].shape[2]
        moments = network.encode(inputs.float(), log_age)
        estimate, uncertainty = (
            part[:, count - 1 :: count].repeat_interleave(count, dim=1)
            for part in network.own_estimate(moments)
        )
        tokens = network.tokens(
            moments, torch.where(known, log_life, estimate), uncertainty * ~known
        )
        allowed = references.float().repeat_interleave(count, dim=-1)[:, None]
        sums = (network.attention(moments, tokens) * allowed) @ tokens.values
        ahead = (log_life - log_age).clamp(min=0)
        losses = sum(
            _errors(network.outputs(raw), ahead, ended, bend.float())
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


def _errors(outputs: Outputs, ahead: Tensor, ended: Tensor, bend: Tensor) -> Tensor:
    """`ahead` is log(life / age). Its logarithm counts too, or the last cycles would not."""
    lives, true = functional.softplus(outputs.quantiles), ahead[..., None]
    misses = true - lives + 0.1 * torch.log((true + 0.03) / (lives + 0.03))
    pinball = censored_pinball(misses, ended) * misses.new_tensor(_LEVEL_WEIGHTS)
    return 2 * pinball.mean(-1) + 0.1 * (outputs.bend - bend).abs().mean(-1) * ended


def censored_pinball(misses: Tensor, ended: Tensor) -> Tensor:
    """The quantile loss at `LEVELS`, where `misses` is the observed life minus each quantile.

    A censored life is only known to be longer. As in Portnoy's censored quantile regression and
    the Kaplan-Meier estimator, its weight is spread over the longer lives that are forecast.
    """
    levels, fixed = misses.new_tensor(LEVELS), misses.detach()
    passed = (fixed[..., :-1] / (fixed[..., :-1] - fixed[..., 1:] + 1e-9)).clamp(0, 1)
    censored_level = (passed * levels.diff()).sum(-1, keepdim=True) + levels[0] * (
        fixed[..., :1] > 0
    )
    # The probability that the life is shorter than each quantile.
    shorter = ((levels - censored_level) / (1 - censored_level)).clamp(min=0)
    return misses * (levels - torch.where(ended[..., None], (fixed < 0).to(levels.dtype), shorter))
