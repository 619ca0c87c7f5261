import pytest
import torch

from rul.networks.pooling import MaxPool2d


@pytest.mark.parametrize("on_apple_gpu", [False, True])
def test_an_apple_gpu_pools_no_channels_last_tensor(monkeypatch, on_apple_gpu):
    monkeypatch.setattr(torch.Tensor, "is_mps", on_apple_gpu, raising=False)
    images = torch.arange(32.0).reshape(1, 2, 4, 4).to(memory_format=torch.channels_last)
    pooled = MaxPool2d(2)(images)
    assert pooled.flatten().tolist() == [5, 7, 13, 15, 21, 23, 29, 31]
    # The output takes the layout of what was pooled.
    assert pooled.is_contiguous() == on_apple_gpu
