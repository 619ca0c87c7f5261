"""Weights & Biases. Its own settings choose the server and the mode; it never prompts."""

import inspect
import os
import re
import shlex
import sys
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import wandb

from rul.errors import RulError
from rul.files import write_text
from rul.fitting.progress import Epoch
from rul.fitting.stage import Stage
from rul.prediction.result import Result
from rul.prediction.saved import MODEL_FOLDER
from rul.runs.config import LoggerSettings, RunConfig
from rul.runs.tracking.tracker import Tracker

_CONNECT_TIMEOUT_S = 30
_MAX_TAG_LENGTH = 64
_MAX_METADATA_KEYS = 100
_HEADLINE_SCORE = re.compile(r"(?!train/)[^/]+/(baseline_)?(rul|soh_estimate)_(mae|rmse)")
_LOCAL_MODES = ("offline", "dryrun", "disabled")


def check_names(logger: LoggerSettings) -> None:
    try:
        wandb.Settings(project=logger.project)
    except (wandb.Error, ValueError) as error:
        raise RulError(f"logger.project: {error}. Choose another name.") from None


class WandbTracker(Tracker):
    """An interrupted run keeps its id. Online it is continued; offline it is recorded anew."""

    def __init__(self, config: RunConfig, *, is_trial: bool = False) -> None:
        super().__init__(config)
        self.is_trial = is_trial
        self._step = 0
        self._axes: set[str] = set()
        self.experiment = self.run = self._open_online_or_offline()
        self._steps_on_server = self.run.starting_step

    def epoch_restored(self, epoch: Epoch) -> None:
        self._step += epoch.logged_steps
        self._log_curves(self.epoch_row(epoch), "epoch")

    def step_logged(self, stage: str, step: int, values: Mapping[str, float]) -> None:
        self._log_curves(self.step_row(stage, step, values), "step")

    def epoch_ended(self, epoch: Epoch, module: Stage) -> None:
        gradients = self.gradients(epoch, module)
        more = {name: wandb.Histogram(one.flatten().tolist()) for name, one in gradients.items()}
        self._log_curves(self.epoch_row(epoch) | more, "epoch")

    def log_scores(self, scores: Mapping[str, float | str]) -> None:
        self.run.log(dict(scores))

    def log_result(self, result: Result) -> None:
        """The run's folder is complete by now, so a failure here costs the upload only."""
        self.log_scores(result.metrics)
        headline = [pair for pair in result.metrics.items() if _HEADLINE_SCORE.fullmatch(pair[0])]
        name = re.sub(r"[^\w.-]", "_", f"{self.config.model['name']}-{self.run.id}", flags=re.A)
        try:
            artifact = wandb.Artifact(
                name, type="model", metadata=dict(headline[:_MAX_METADATA_KEYS])
            )
            artifact.add_dir(str(self.config.folder / MODEL_FOLDER))
            self.run.log_artifact(artifact)
            rows = result.predictions.tail(wandb.Table.MAX_ARTIFACT_ROWS)
            self.run.log({"predictions": wandb.Table(dataframe=rows)})
        except (wandb.Error, OSError) as error:
            print(f"W&B did not take the model and the predictions: {error}", file=sys.stderr)

    def close(self, failed: bool) -> None:
        quiet = self.run.disabled or self.is_trial
        offline, folder = self.run.offline, shlex.quote(str(Path(self.run.dir).parent))
        if not (quiet or offline):
            sys.stdout.flush()
            print(f"Uploading to W&B: {self.run.url}", file=sys.stderr, flush=True)
        self.run.finish(exit_code=int(failed))
        if offline and not quiet:
            command = f"wandb login && wandb sync {folder}"
            print(f"W&B recorded offline. To upload: {command}", file=sys.stderr)

    def _log_curves(self, row: Mapping[str, Any], axis: str) -> None:
        """Each row has a step of its own, by which a resumed run knows what the server has."""
        for name in {name for name in row if name.endswith(f"/{axis}")} - self._axes:
            self._axes.add(name)
            self.run.define_metric(f"{name.removesuffix(axis)}*", step_metric=name)
        if self._step >= self._steps_on_server:
            # The user's own calls of `experiment.log` take steps too.
            self.run.log(dict(row), step=max(self._step, self.run.step), commit=True)
        self._step += 1

    def _open_online_or_offline(self) -> wandb.Run:
        try:
            mode = wandb.setup(wandb.Settings(silent=True)).settings.mode
        except (wandb.Error, ValueError) as error:
            cause = " ".join(str(error).split()[:40])
            raise RulError(
                f"W&B's settings are faulty: {cause}. Check the WANDB_ variables and "
                "`wandb status`."
            ) from None
        if mode in _LOCAL_MODES:
            return self._open()
        try:
            if not self.config.logger.offline and _has_login():
                return self._open(resume="allow")
        except wandb.Error as error:
            print(f"W&B did not take the run ({error}); recording offline.", file=sys.stderr)
            wandb.teardown()
        return self._open(mode="offline")

    def _open(self, **how: Any) -> wandb.Run:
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
            name=logger.run_name or config.folder.resolve().name,
            group=logger.group or f"{model}-{data}",
            job_type="trial" if self.is_trial else "train",
            tags=[tag[:_MAX_TAG_LENGTH] for tag in dict.fromkeys(tags) if tag],
            config=config.stored_values(),
            reinit="create_new",
            settings=wandb.Settings(silent=True, console="off", init_timeout=_CONNECT_TIMEOUT_S),
            **how,
        )


def _has_login() -> bool:
    """Whether W&B finds credentials for the server that it is set to use."""
    if "prompt" in inspect.signature(wandb.login).parameters:
        return wandb.run is not None or wandb.login(prompt=False, verify=False)
    # For older releases of wandb.
    return bool(wandb.api.api_key or os.environ.get("WANDB_IDENTITY_TOKEN_FILE"))
