"""Windows of consecutive cycles, as views: each cycle is held once, however many share it."""

from collections.abc import Sequence

import numpy as np
import torch

from rul.datamodules.batches import Batch


class CurveWindows:
    """Examples of the dual CNN.

    A batch holds curves (batch, channels, window, points) in channels-last layout, scalars
    (batch, channels, window), and the rows of each of `extras`.

    Args:
        tables: each cell's scaled curves (rows, points, channels) and scalars (rows, channels).
        last_rows: for each cell, the row at which each of its windows ends.
        extras: arrays with a row a window, such as the targets.
    """

    def __init__(
        self,
        tables: Sequence[tuple[np.ndarray, np.ndarray]],
        last_rows: Sequence[np.ndarray],
        window_cycles: int,
        *extras: np.ndarray,
    ) -> None:
        curves, scalars = (
            torch.from_numpy(np.concatenate(part)) for part in zip(*tables, strict=True)
        )
        self.curves = curves.unfold(0, window_cycles, 1).permute(0, 3, 1, 2)
        self.scalars = scalars.unfold(0, window_cycles, 1)
        offsets = np.cumsum([0] + [len(table[1]) for table in tables[:-1]])
        ends = np.concatenate(
            [rows + offset for rows, offset in zip(last_rows, offsets, strict=True)]
        )
        self.starts = torch.from_numpy(ends - window_cycles + 1)
        self.extras = [torch.from_numpy(extra.astype(np.float32)) for extra in extras]

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, positions: torch.Tensor) -> Batch:
        starts = self.starts[positions]
        inputs = self.curves[starts].permute(0, 3, 1, 2), self.scalars[starts]
        return (*inputs, *(extra[positions] for extra in self.extras))
