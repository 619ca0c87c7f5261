"""A user's callbacks and stages, in a module that `_target_` can name."""

from pathlib import Path

import lightning as L

from tests.fitting.lines import LineStage


class Spy(L.Callback):
    """Notes each optimiser step in `STEPS`: the epoch, the rate, the optimiser and the batch."""

    def on_train_batch_start(self, trainer, pl_module, batch, batch_idx):
        self.batch = batch[0].flatten().tolist()

    def on_before_optimizer_step(self, trainer, pl_module, optimizer):
        rate = optimizer.param_groups[0]["lr"]
        STEPS.append((trainer.current_epoch, rate, optimizer, self.batch))


STEPS = []


class Counter(L.Callback):
    def on_train_epoch_end(self, trainer, pl_module):
        self.log("epochs_done", float(trainer.current_epoch + 1))


class KeepsAPath(L.Callback):
    def state_dict(self):
        return {"place": Path("somewhere")}


class LoggingStage(LineStage):
    def loss(self, batch):
        if self.training:
            self.log("step_number", float(self.global_step), on_epoch=True)
        return super().loss(batch)

    def on_train_epoch_end(self):
        if self.current_epoch == 0:
            self.log("only_at_first", float("nan"))
