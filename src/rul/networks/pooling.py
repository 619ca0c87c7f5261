"""Pooling that also works on Apple's GPUs."""

from torch import Tensor, nn


def poolable(images: Tensor) -> Tensor:
    """On MPS, the backward pass of pooling aborts the process if its input is channels-last.

    See https://github.com/pytorch/pytorch/issues/175190. Elsewhere that layout is the faster one.
    """
    return images.contiguous() if images.is_mps else images


class MaxPool2d(nn.MaxPool2d):
    def forward(self, input: Tensor) -> Tensor:
        return super().forward(poolable(input))
