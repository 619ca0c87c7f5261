"""What the user sees while a network trains."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from rul.cells import Cell
from rul.evaluation.protocol import EvaluationSettings
from rul.fitting.parts.callbacks import holds_progress_bar
from rul.fitting.progress import Epoch, Observer
from rul.fitting.stage import Stage
from rul.models.contract import Model
from rul.reports.figures.rul import scatter
from rul.reports.page import Section, write_page
from rul.runs.config import RunConfig
from rul.runs.training import evaluation_answers


class ProgressBar(Observer):
    def stage_started(self, stage: str, max_epochs: int) -> None:
        self._bar = Progress(
            TextColumn("{task.description:<16}"),
            BarColumn(bar_width=20),
            TextColumn("epoch {task.completed}/{task.total}"),
            TimeElapsedColumn(),
            TextColumn("{task.fields[best]}"),
            console=Console(stderr=True),
            refresh_per_second=2,
        )
        self._task = self._bar.add_task(stage, total=max_epochs, best="")
        self._bar.start()

    def epoch_ended(self, epoch: Epoch, module: Stage) -> None:
        self._bar.update(self._task, completed=epoch.number)
        if epoch.is_best and epoch.score is not None:
            self._bar.update(self._task, best=f"best val {epoch.score:.4g}")

    def stage_ended(self, stage: str) -> None:
        self._bar.stop()


def progress_bars(config: RunConfig) -> list[Observer]:
    """Ours, unless the config asks for Lightning's, or for none."""
    ours = config.callbacks.progress_bar and config.trainer.enable_progress_bar is None
    return [ProgressBar()] if ours and not holds_progress_bar(config.callbacks.targets) else []


class BestEpochPage(Observer):
    """Rewrites `best_epoch.html` whenever a one-stage model does better on the validation cells."""

    def __init__(self, folder: Path, cells: Sequence[Cell], evaluation: EvaluationSettings) -> None:
        self.path, self.evaluation = folder / "best_epoch.html", evaluation
        self.cells = [cell for cell in cells if cell.end_of_life is not None]

    def watch(self, model: Model[Any]) -> None:
        self.model = model

    def epoch_ended(self, epoch: Epoch, module: Stage) -> None:
        if not (epoch.is_best and epoch.stage == self.model.name and self.model.gives_rul):
            return
        module.eval()
        asked = evaluation_answers(self.model, self.cells, self.evaluation)
        module.train()
        rows = [
            (query.cell.cell_id, "val", cycle, (query.cell.end_of_life or 0) - cycle, predicted)
            for query, answer in asked
            if answer.rul_cycles is not None
            for cycle, predicted in zip(query.cycles, answer.rul_cycles, strict=True)
        ]
        table = pd.DataFrame(rows, columns=["cell_id", "split", "cycle", "rul_true", "rul_pred"])
        simulated = any(cell.simulated for cell in self.cells)
        write_page(
            self.path,
            f"{epoch.stage}, epoch {epoch.number}: the best so far",
            [Section("Validation cells", figures=[scatter(table)])],
            notices=["Simulated data."] if simulated else [],
        )
