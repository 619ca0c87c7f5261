"""The saved-model format: `model.json` and `state.safetensors` in one folder, and no pickle."""

import hashlib
import json
from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy

from rul import __version__
from rul.errors import RulError
from rul.files import atomic_path, write_json
from rul.models.contract import Model
from rul.models.registry import build_model
from rul.prediction.training_record import Training
from rul.settings import own_code

Source = str | PathLike[str]

FORMAT_VERSION = 1
MODEL_FOLDER = "model"
_DESCRIPTION = "model.json"
_STATE = "state.safetensors"
_RECOPY = "Copy the model folder again, or train again."


def write_model(model: Model[Any], training: Training, folder: Path) -> None:
    arrays = {name: np.array(array, order="C") for name, array in model.state().items()}
    state = safetensors.numpy.save(arrays)
    description = {
        "format_version": FORMAT_VERSION,
        "rul_version": __version__,
        "state_sha256": hashlib.sha256(state).hexdigest(),
        "model": model.description(),
        "training": training.model_dump(mode="json"),
    }
    with atomic_path(folder) as scratch:
        write_json(scratch / _DESCRIPTION, description)
        (scratch / _STATE).write_bytes(state)


def write_model_safely(model: Model[Any], training: Training, path: Source) -> Path:
    """Write into a folder that a user names. It replaces a saved model, and nothing else."""
    folder = Path(path).expanduser().resolve()
    if folder.is_file() or {one.name for one in folder.glob("*")} - {_DESCRIPTION, _STATE}:
        raise RulError(f"{path}: something other than a saved model is there. Name a new folder.")
    if folder == Path.cwd():
        raise RulError(f"{path}: it is the working directory. Name a folder in it.")
    write_model(model, training, folder)
    return folder


def read_model(run: Source, imports: Source | Iterable[Source]) -> tuple[Model[Any], Training]:
    folder = _model_folder(Path(run).expanduser())
    for source in [imports] if isinstance(imports, str | PathLike) else imports:
        own_code.load(source)
    description = _read_description(folder / _DESCRIPTION)
    state = (folder / _STATE).read_bytes() if (folder / _STATE).is_file() else b""
    if hashlib.sha256(state).hexdigest() != description.get("state_sha256"):
        raise RulError(f"{folder / _STATE}: this file is missing or damaged. {_RECOPY}")
    try:
        model = build_model(description["model"])
        model.restore(safetensors.numpy.load(state))
        return model, Training.parse(description["training"], "training")
    except RulError as error:
        raise RulError(f"{folder / _DESCRIPTION}: {error}") from None
    except (KeyError, TypeError, ValueError, RuntimeError, safetensors.SafetensorError) as error:
        raise RulError(
            f"{folder / _DESCRIPTION}: it does not match {_STATE} beside it. {_RECOPY}"
        ) from error


def _model_folder(run: Path) -> Path:
    for folder in (run / MODEL_FOLDER, run):
        if (folder / _DESCRIPTION).is_file():
            return folder
    if inner := sorted(run.glob(f"*/*/{MODEL_FOLDER}")) + sorted(run.glob(f"*/{MODEL_FOLDER}")):
        raise RulError(f"{run}: this folder holds several runs. Name one, as {inner[0].parent}.")
    if (run / "config.yaml").is_file():
        raise RulError(f"{run}: this run has no model yet. Finish it with rul train resume={run}.")
    cause = "it holds no trained model" if run.exists() else "there is no such folder"
    raise RulError(f"{run}: {cause}. Name the folder that training printed at its end.")


def _read_description(path: Path) -> dict[str, Any]:
    try:
        description = json.loads(path.read_bytes())
        newer = description["format_version"] > FORMAT_VERSION
    except (ValueError, KeyError, TypeError):
        raise RulError(f"{path}: this file is damaged. {_RECOPY}") from None
    if newer:
        raise RulError(
            f"{path}: its format version {description['format_version']} is newer than this "
            f"release reads ({FORMAT_VERSION}). Upgrade rul."
        )
    return description
