"""Weights & Biases. Without a login it records offline; it never prompts."""

import netrc
import os
import shlex
import sys
from pathlib import Path
from urllib.parse import urlparse

import wandb

from rul.fitting.progress import Epoch
from rul.fitting.stage import Stage
from rul.prediction.result import Result
from rul.prediction.saved import MODEL_FOLDER
from rul.runs.config import RunConfig
from rul.runs.trackers import Tracker

_CONNECT_TIMEOUT_S = 30


class WandbTracker(Tracker):
    def __init__(self, config: RunConfig) -> None:
        super().__init__(config)
        config.folder.mkdir(parents=True, exist_ok=True)
        mode = os.environ.get("WANDB_MODE", "online")
        if mode == "online" and (config.logger.offline or not _logged_in()):
            mode = "offline"
        try:
            self.run = self._open(mode)
        except wandb.Error as error:
            print(f"W&B refused the run ({error}); recording offline.", file=sys.stderr)
            wandb.teardown()
            self.run = self._open("offline")

    def stage_started(self, stage: str, max_epochs: int) -> None:
        self.run.define_metric(f"{stage}/*", step_metric=f"{stage}/epoch")

    def epoch_ended(self, epoch: Epoch, module: Stage) -> None:
        values = {**epoch.values, "epoch": epoch.number}
        gradients = self.gradients(epoch, module)
        self.run.log(
            {f"{epoch.stage}/{name}": value for name, value in values.items()}
            | {name: wandb.Histogram(one.flatten().tolist()) for name, one in gradients.items()}
        )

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
        if not disabled:
            print(message, file=sys.stderr)

    def _open(self, mode: str) -> wandb.Run:
        config, logger = self.config, self.config.logger
        model, data = config.model["name"], config.data.name
        return wandb.init(
            project=logger.project,
            entity=logger.entity,
            dir=config.folder,
            name=config.folder.name,
            group=logger.group or f"{model}-{data}",
            tags=[model, data, *(["simulated"] if data == "demo" else []), *logger.tags],
            config=config.model_dump(mode="json"),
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
