"""The smallest stage there is: a straight line, in a module that other processes can import."""

import torch
from torch import nn
from torch.utils.data import TensorDataset

from rul.fitting.schedule import Schedule
from rul.fitting.stage import Stage


class LineStage(Stage):
    """`scores` replaces the validation score of each epoch."""

    def __init__(self, network, schedule, scores):
        super().__init__(network, schedule)
        self.scores = scores

    def loss(self, batch):
        return (self.network["used"](batch[0]) - batch[1]).square().mean()

    def validate(self, batch):
        scripted = (
            {"val_score": torch.tensor(self.scores[self.current_epoch])} if self.scores else {}
        )
        return super().validate(batch) | scripted


def points(count):
    x = torch.linspace(-1, 1, count)[:, None]
    return TensorDataset(x, 3 * x + 1)


def fit_line(fitter, examples=8, scores=(), **schedule):
    fitter = fitter.start()
    network = nn.ModuleDict({"used": nn.Linear(1, 1), "unused": nn.Linear(1, 1)})
    usual = {"max_epochs": len(scores) or 3, "batch_size": 4, "learning_rate": 0.1}
    stage = LineStage(network, Schedule(**usual | schedule), scores)
    fitter.fit("line", stage, points(examples), points(examples + 20))
    return network
