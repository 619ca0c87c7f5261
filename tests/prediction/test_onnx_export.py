import json

import numpy as np
import onnxruntime
import pytest
import torch

from rul.errors import RulError
from rul.prediction.onnx_export import export

NEURAL_MODELS = ["dual_cnn", "progressive_lstm", "twin_lstm", "charge_cnn"]


@pytest.mark.parametrize("model", NEURAL_MODELS)
def test_onnxruntime_agrees_with_torch_at_another_batch_size(trained, model, tmp_path):
    predictor, rng = trained(model)[1].predictor, np.random.default_rng(0)
    export(predictor, tmp_path)
    described = json.loads((tmp_path / "inputs.json").read_text())["networks"]
    assert described
    for name, network in predictor.model.networks().items():
        inputs = {
            key: rng.uniform(0, 1, (5, *spec["shape"][1:])).astype(spec["type"])
            for key, spec in described[name]["inputs"].items()
        }
        outputs = onnxruntime.InferenceSession(tmp_path / described[name]["file"]).run(None, inputs)
        with torch.no_grad():
            expected = network.module(*map(torch.from_numpy, inputs.values()))
        expected = [expected] if isinstance(expected, torch.Tensor) else expected
        for ours, theirs in zip(outputs, expected, strict=True):
            np.testing.assert_allclose(ours, theirs.numpy(), rtol=1e-4, atol=1e-4)


def test_a_model_without_a_network_says_so(trained, tmp_path):
    with pytest.raises(RulError, match="no network to export"):
        export(trained("mean_life")[1].predictor, tmp_path)
