"""Weights & Biases. Without a login it records offline; it never prompts."""

import netrc
import os
import shlex
import sys
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from urllib.parse import urlparse

import wandb

from rul.files import write_text
from rul.fitting.progress import Epoch
from rul.fitting.stage import Stage
from rul.prediction.result import Result
from rul.prediction.saved import MODEL_FOLDER
from rul.runs.config import RunConfig
from rul.runs.tracking.tracker import Tracker

_CONNECT_TIMEOUT_S = 30
_LONGEST_TAG = 64


class WandbTracker(Tracker):
    """An interrupted run keeps its id. Online it is continued; offline it is recorded anew."""

    def __init__(self, config: RunConfig, *, is_trial: bool = False) -> None:
        super().__init__(config)
        self.is_trial = is_trial
        self._step = 0
        self._prefixes: set[str] = set()
        mode = os.environ.get("WANDB_MODE") or "online"
        if mode == "online" and (config.logger.offline or not _logged_in()):
            mode = "offline"
        try:
            self.run = self._open(mode)
        except wandb.Error as error:
            print(f"W&B did not take the run ({error}); recording offline.", file=sys.stderr)
            wandb.teardown()
            self.run = self._open("offline")
        self._steps_on_server = self.run.starting_step

    def epoch_restored(self, epoch: Epoch) -> None:
        self._log_epoch(epoch, {})

    def epoch_ended(self, epoch: Epoch, module: Stage) -> None:
        gradients = self.gradients(epoch, module)
        self._log_epoch(
            epoch,
            {name: wandb.Histogram(one.flatten().tolist()) for name, one in gradients.items()},
        )

    def log_scores(self, scores: Mapping[str, float | str]) -> None:
        self.run.log(dict(scores))

    def log_result(self, result: Result) -> None:
        self.run.log({"predictions": wandb.Table(dataframe=result.predictions), **result.metrics})
        name = f"{self.config.model['name']}-{self.run.id}"
        artifact = wandb.Artifact(name, type="model", metadata=result.metrics)
        artifact.add_dir(str(self.config.folder / MODEL_FOLDER))
        self.run.log_artifact(artifact)

    def close(self, failed: bool) -> None:
        offline, folder = self.run.offline, Path(self.run.dir).parent
        message = (
            f"W&B recorded offline. To upload: wandb login && wandb sync {shlex.quote(str(folder))}"
            if offline
            else f"W&B run: {self.run.url}"
        )
        disabled = self.run.disabled
        self.run.finish(exit_code=int(failed))
        if not (disabled or self.is_trial):
            print(message, file=sys.stderr)

    def _log_epoch(self, epoch: Epoch, more: dict[str, Any]) -> None:
        row = dict(more)
        for prefix, number, values in self.curve_points(epoch):
            if prefix not in self._prefixes:
                self._prefixes.add(prefix)
                self.run.define_metric(f"{prefix}/*", step_metric=f"{prefix}/epoch")
            row |= {f"{prefix}/{name}": value for name, value in values.items()}
            row[f"{prefix}/epoch"] = number
        if self._step >= self._steps_on_server:
            self.run.log(row)
        self._step += 1

    def _open(self, mode: str) -> wandb.Run:
        config, logger = self.config, self.config.logger
        model, data = config.model["name"], config.data.name
        id_file = config.folder / "wandb" / "id"
        if not id_file.is_file():
            write_text(id_file, uuid.uuid4().hex[:12])
        # Syncing these as well would send the epochs before the interruption twice.
        for earlier in id_file.parent.glob("offline-run-*"):
            earlier.rename(earlier.with_name(f"interrupted-{uuid.uuid4().hex[:8]}"))
        tags = [model, data, *(["simulated"] if data == "demo" else []), *logger.tags]
        return wandb.init(
            project=logger.project,
            entity=logger.entity,
            dir=config.folder,
            id=id_file.read_text().strip(),
            resume="allow" if mode == "online" else None,
            name=config.folder.resolve().name,
            group=logger.group or f"{model}-{data}",
            job_type="trial" if self.is_trial else "train",
            tags=[tag[:_LONGEST_TAG] for tag in dict.fromkeys(tags) if tag],
            config=config.stored_values(),
            mode=mode,  # type: ignore[arg-type]
            reinit="create_new",
            settings=wandb.Settings(silent=True, console="off", init_timeout=_CONNECT_TIMEOUT_S),
        )


def _logged_in() -> bool:
    if os.environ.get("WANDB_API_KEY") or os.environ.get("WANDB_IDENTITY_TOKEN_FILE"):
        return True
    host = urlparse(os.environ.get("WANDB_BASE_URL", "https://api.wandb.ai")).netloc
    for path in (os.environ.get("NETRC"), Path.home() / ".netrc", Path.home() / "_netrc"):
        try:
            if path and host in netrc.netrc(path).hosts:
                return True
        except (OSError, netrc.NetrcParseError):
            continue
    return False
