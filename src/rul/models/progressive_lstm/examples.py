"""The examples of the progressive LSTM's columns. Labels are NaN where unknown."""

from collections.abc import Iterator, Sequence

import numpy as np
import torch
from torch import Tensor

from rul.cells import Cell
from rul.datamodules.batches import Batch
from rul.datamodules.entropy_sequences import EntropySequences, training_starts
from rul.errors import RulError
from rul.models.progressive_lstm.chain import Chain


def sequences_of(chain: Chain, cells: Sequence[Cell]) -> EntropySequences:
    most = chain.settings.max_examples
    return chain.sequences(*training_starts(cells, chain.view.settings, most))


def c1_examples(chain: Chain, sequences: EntropySequences) -> Batch:
    return _labelled(chain.c1_inputs(sequences), _c1_labels(chain, sequences))


def column_examples(
    chain: Chain, train: Sequence[Cell], val: Sequence[Cell], seed: int
) -> Iterator[tuple[str, list[Batch]]]:
    """Each column's name with its training examples and, if there are such cells, validation's.

    Train a column before taking the next. A frozen column's outputs never change, so they are
    worked out here once, and not at every step. A C4 in steps of the age is left to `AgeRollout`.
    """
    both = [sequences_of(chain, cells) for cells in (train, val) if cells]
    yield "c1", [c1_examples(chain, sequences) for sequences in both]

    estimated = [(sequences, chain.estimates(sequences)) for sequences in both]
    for name, column, arguments in (
        ("c2", chain.columns.c2, chain.c2_arguments),
        ("c3", chain.columns.c3, chain.c3_arguments),
    ):
        ahead = range(1, column.horizon_cycles + 1)
        examples = [
            _labelled(*arguments(sequences, estimates), _labels(chain, sequences, ahead))
            for sequences, estimates in estimated
        ]
        yield name, examples

    if chain.settings.rollout.window_cycles:
        examples = []
        for (sequences, estimates), training in zip(estimated, (True, False), strict=False):
            far = chain.forecasts(sequences, estimates)[1]
            soh, cycle = chain.c4_arguments(sequences, estimates, far)
            if chain.settings.c4_trains_on == "smoothed":
                smooth = _smoothed_c4_window(chain, sequences)
                soh = torch.where(smooth.isnan(), soh, smooth)
            soh, labels = _c4_pairs(chain, sequences, soh, seed if training else None)
            examples.append(_labelled(soh, cycle, labels))
        yield "c4", examples


def named_examples(
    chain: Chain, cells: Sequence[Cell], *, training: bool
) -> tuple[EntropySequences, dict[str, Tensor]]:
    """The cycles that every column has a label for, and a datamodule's entries for them."""
    sequences, shape = sequences_of(chain, cells), chain.settings.network
    ahead = range(1, max(shape.c2_horizon_cycles, shape.c3_horizon_cycles) + 1)
    labels = [_c1_labels(chain, sequences), _labels(chain, sequences, ahead[:1])]
    if chain.settings.rollout.window_cycles:
        labels.append(_labels(chain, sequences, _c4_offsets(chain)[:1]))
    kept = ~torch.cat(labels, dim=1).isnan().any(dim=1).numpy()
    by_cell = np.split(kept, np.cumsum([len(starts) for starts in sequences.starts])[:-1])
    found = [
        (cell, starts[keep])
        for cell, starts, keep in zip(sequences.cells, sequences.starts, by_cell, strict=True)
        if keep.any()
    ]
    if not found:
        raise _too_short()
    sequences = chain.sequences([cell for cell, _ in found], [starts for _, starts in found])

    inputs = sequences.inputs[sequences.windows(sequences.ends, 2 * shape.window_cycles - 1)]
    named = {
        "inputs": (inputs - chain.columns.c1.offset.cpu()) / chain.columns.c1.scale.cpu(),
        "soh": _c1_labels(chain, sequences)[:, 0],
        **_with_mask("next_soh", _labels(chain, sequences, ahead)),
    }
    if chain.settings.rollout.window_cycles:
        smooth = _smoothed_c4_window(chain, sequences)
        first_known = smooth.gather(1, smooth.isnan().sum(dim=1, keepdim=True))
        soh = torch.where(smooth.isnan(), first_known, smooth)
        soh, future = _c4_pairs(chain, sequences, soh, 0 if training else None)
        named |= {"history": soh, "history_cycle": sequences.cycles + chain.settings.lead_cycles}
        named |= _with_mask("future", future)
    return sequences, named


def _with_mask(name: str, labels: Tensor) -> dict[str, Tensor]:
    return {name: labels.nan_to_num(), f"{name}_known": (~labels.isnan()).float()}


def _c1_labels(chain: Chain, sequences: EntropySequences) -> Tensor:
    return _labels(chain, sequences, range(1), smooth=chain.settings.c1_label == "smoothed")


def _smoothed_c4_window(chain: Chain, sequences: EntropySequences) -> Tensor:
    end = chain.settings.lead_cycles + 1
    return _labels(chain, sequences, range(end - chain.c4.window_cycles, end))


def _c4_offsets(chain: Chain) -> range:
    settings, first = chain.settings, chain.settings.lead_cycles + 1
    return range(first, first + settings.c4_training_steps * settings.rollout.horizon_cycles)


def _c4_pairs(chain: Chain, sequences: EntropySequences, soh: Tensor, seed: int | None) -> Batch:
    """The windows `soh` and their labels. With a seed, margins over the threshold vary at random.

    That keeps each end of life. From a few cells C4 would otherwise learn that a little more
    capacity means a far longer life.
    """
    spread = 0.0 if seed is None else chain.settings.c4_margin_spread / len(sequences.cells) ** 0.5
    draws = torch.randn(len(soh), 1, generator=torch.Generator().manual_seed(seed or 0))
    threshold = sequences.thresholds[:, None]
    return tuple(
        threshold + (values - threshold) * (spread * draws).exp()
        for values in (soh, _labels(chain, sequences, _c4_offsets(chain)))
    )


def _labels(
    chain: Chain, sequences: EntropySequences, offsets: range, *, smooth: bool = True
) -> Tensor:
    settings = chain.settings
    beyond_cycles = settings.lead_cycles + settings.rollout.horizon_cycles
    return sequences.labels(offsets, settings.label_sigma_cycles if smooth else None, beyond_cycles)


def _labelled(*tensors: Tensor) -> Batch:
    """The examples for which the last tensor holds a label."""
    kept = ~tensors[-1].isnan().all(dim=1)
    if not kept.any():
        raise _too_short()
    return tuple(tensor[kept] for tensor in tensors)


def _too_short() -> RulError:
    return RulError(
        "the training or validation cells are too short to give progressive_lstm a forecast "
        "to learn from. Use longer records, or lower model.network.c3_horizon_cycles."
    )
