"""Examples in memory. `rul train` indexes whole batches, which is faster than a DataLoader."""

from collections.abc import Iterator, Sequence
from math import ceil
from typing import Any, Protocol

import lightning as L
import torch
from torch.utils.data import Dataset, TensorDataset

Batch = tuple[torch.Tensor, ...]
NamedBatch = dict[str, torch.Tensor]


class Examples(Protocol):
    """Indexed by a tensor of positions, it gives their batch. A `TensorDataset` will do."""

    def __len__(self) -> int: ...

    def __getitem__(self, positions: Any, /) -> Batch: ...


class NamedExamples(Dataset[NamedBatch]):
    """Examples for a DataLoader: each is a dictionary, with one of `names` for each tensor."""

    def __init__(self, names: Sequence[str], examples: Examples) -> None:
        self.names, self.examples = names, examples

    @classmethod
    def of(cls, tensors: NamedBatch) -> "NamedExamples":
        return cls(list(tensors), TensorDataset(*tensors.values()))

    def __len__(self) -> int:
        return len(self.examples)

    def __getitem__(self, index: int) -> NamedBatch:
        batch = self.examples[torch.tensor([index])]
        return {name: part[0] for name, part in zip(self.names, batch, strict=True)}


class InMemoryData(L.LightningDataModule):
    """Examples from the training cells and, for early stopping, from the validation cells.

    The order of an epoch depends on the seed and the epoch alone, so a resumed run sees the same
    batches. Processes share out each training batch; each of them validates on every example, so
    no example counts twice.
    """

    def __init__(self, train: Examples, val: Examples | None, batch_size: int, seed: int) -> None:
        super().__init__()
        self.train, self.val, self.batch_size, self.seed = train, val, batch_size, seed

    def share_weight(self, batch_index: int) -> float:
        """This process's weight in a training batch. Over all processes it averages 1."""
        assert self.trainer is not None
        size = min(self.batch_size, len(self.train) - batch_index * self.batch_size)
        rank, processes = self.trainer.global_rank, self.trainer.world_size
        return len(range(rank, size, processes)) * processes / size

    def train_dataloader(self) -> "_ShuffledBatches":
        assert self.trainer is not None
        return _ShuffledBatches(self, self.trainer)

    def val_dataloader(self) -> "_OrderedBatches | list[Batch]":
        return [] if self.val is None else _OrderedBatches(self.val, 4 * self.batch_size)


class _ShuffledBatches:
    def __init__(self, data: InMemoryData, trainer: L.Trainer) -> None:
        self.data, self.trainer = data, trainer

    def __len__(self) -> int:
        return ceil(len(self.data.train) / self.data.batch_size)

    def __iter__(self) -> Iterator[Batch]:
        data, trainer = self.data, self.trainer
        # To overfit, every epoch must begin with the same batches.
        epoch = 0 if trainer.overfit_batches else trainer.current_epoch  # type: ignore[attr-defined]
        generator = torch.Generator().manual_seed(data.seed + epoch)
        order = torch.randperm(len(data.train), generator=generator)
        for positions in order.split(data.batch_size):
            share = positions[trainer.global_rank :: trainer.world_size]
            # A process left without a share must still take the step; its weight is then 0.
            yield data.train[share if len(share) else positions]


class _OrderedBatches:
    def __init__(self, examples: Examples, batch_size: int) -> None:
        self.examples = examples
        self.positions = torch.arange(len(examples)).split(batch_size)

    def __len__(self) -> int:
        return len(self.positions)

    def __iter__(self) -> Iterator[Batch]:
        return (self.examples[positions] for positions in self.positions)
