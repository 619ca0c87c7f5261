"""Networks as ONNX files, beside `inputs.json`: all that is needed to feed and read them."""

import warnings
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from rul.errors import RulError
from rul.files import atomic_path, write_json
from rul.models.contract import Network
from rul.prediction.predictor import Predictor

FORMAT_VERSION = 1
_OPSET = 17
_INTERVAL_RECIPE = (
    "low = max((rul + offset_cycles) / exp(log_ratio) - offset_cycles, 0); "
    "high = (rul + offset_cycles) * exp(log_ratio) - offset_cycles"
)


def export(predictor: Predictor, folder: Path) -> list[Path]:
    model, training = predictor.model, predictor.training
    networks = model.networks()
    if not networks:
        raise RulError(
            f"model {model.name} has no network to export. Its numbers are in "
            "model/state.safetensors, and rul.load(run).predict(cells) runs it without torch."
        )
    if not find_spec("onnx"):
        raise RulError("exporting needs the onnx extra. Run: pip install onnx")
    paths = {name: folder / f"{name}.onnx" for name in networks}
    for name, network in networks.items():
        with atomic_path(paths[name]) as scratch:
            _write_onnx(network, scratch)
    calibration = training.calibration
    description = {
        "format_version": FORMAT_VERSION,
        "trained_on": training.data_name,
        "simulated": training.simulated,
        "networks": {name: _describe(one, paths[name]) for name, one in networks.items()},
        "settings": model.description(),
        "arrays": {
            name: _listed(array)
            for name, array in model.state().items()
            if not name.startswith("network")
        },
        "training_range": training.range.model_dump(mode="json"),
        "interval": calibration and calibration.model_dump() | {"recipe": _INTERVAL_RECIPE},
    }
    write_json(folder / "inputs.json", description)
    return [*paths.values(), folder / "inputs.json"]


def _write_onnx(network: Network, path: Path) -> None:
    import torch

    # The tracing exporter turns an LSTM into ONNX's own operator, which embedded runtimes have.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        torch.onnx.export(
            network.module.eval(),
            tuple(torch.from_numpy(example) for example in network.inputs.values()),
            str(path),
            input_names=list(network.inputs),
            output_names=list(network.outputs),
            dynamic_axes={name: {0: "batch"} for name in (*network.inputs, *network.outputs)},
            opset_version=_OPSET,
            dynamo=False,
        )


def _describe(network: Network, path: Path) -> dict[str, Any]:
    inputs = {
        name: {"shape": ["batch", *example.shape[1:]], "type": str(example.dtype)}
        for name, example in network.inputs.items()
    }
    return {
        "file": path.name,
        "inputs": inputs,
        "outputs": list(network.outputs),
        "recipe": network.recipe,
    }


def _listed(array: np.ndarray) -> Any:
    """JSON has no NaN, so null stands for it."""
    return np.ma.masked_invalid(np.atleast_1d(array)).tolist()
