"""The progressive LSTM: SOH from voltage entropy, its forecasts, and a roll-out to end of life."""

from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np
import torch
from pydantic import PositiveFloat, PositiveInt
from torch import Tensor
from torch.utils.data import TensorDataset

from rul.cells import Cell
from rul.datamodules.batches import Batch
from rul.datamodules.entropy_sequences import EntropySequences, last_cycle
from rul.errors import RulError
from rul.features.entropy import EntropySettings, EntropyView, first_sound_cycle
from rul.fitting.fitter import Fitter
from rul.fitting.schedule import Schedule
from rul.models.contract import ESTIMATE, ROLLOUT, Answer, Model, Network, Query, SohSeries, State
from rul.models.progressive_lstm_stages import ColumnStage, RolloutStage
from rul.models.registry import register
from rul.networks.progressive_lstm import ProgressiveLstm, ProgressiveShape, Rollout, RolloutShape
from rul.networks.weights import load_weights, weights_of
from rul.settings import Settings

_CELLS_AT_ONCE = 128
_WINDOWS_AT_ONCE = 1024


class Schedules(Settings):
    c1: Schedule
    c2: Schedule
    c3: Schedule
    c4: Schedule


class ProgressiveSettings(Settings):
    """`max_rollout_lives` is in units of the longest training life."""

    features: EntropySettings
    network: ProgressiveShape
    rollout: RolloutShape
    schedules: Schedules
    label_sigma_cycles: PositiveFloat
    c1_label: Literal["measured", "smoothed"]
    c4_trains_on: Literal["estimates", "smoothed"]
    c4_training_steps: PositiveInt
    use_c3: bool
    max_examples: PositiveInt
    max_rollout_lives: PositiveFloat


@register
class ProgressiveLstmModel(Model[ProgressiveSettings]):
    name = "progressive_lstm"
    settings_class = ProgressiveSettings

    @property
    def uses_validation(self) -> bool:
        return True

    def signals(self) -> Sequence[str]:
        return self.settings.features.signals()

    def history_needed(self) -> str:
        return f"one unflagged cycle with its {' and '.join(self.settings.features.phases)} logged"

    def usable(self, cell: Cell) -> np.ndarray:
        first = first_sound_cycle(cell, self.settings.features)
        return cell.cycle_numbers >= (np.inf if first is None else first)

    def fit(self, train: Sequence[Cell], val: Sequence[Cell], fitter: Fitter) -> None:
        settings, schedules = self.settings, self.settings.schedules
        self.view = EntropyView.fit(settings.features, [c.until(last_cycle(c, 0)) for c in train])
        longest_cycles = max(last_cycle(cell, 0) for cell in train)
        self.max_rollout_cycles = int(np.ceil(settings.max_rollout_lives * longest_cycles))
        self._new_networks()
        both = self._training_sequences(train), self._training_sequences(val)
        network = self.network

        examples = [self._c1_examples(sequences) for sequences in both]
        network.c1.calibrate(*examples[0])
        _train(fitter, "c1", ColumnStage(network.c1, schedules.c1), examples)

        # A frozen column's outputs never change, so they are worked out once.
        estimates = [self._estimates(sequences) for sequences in both]
        arguments = [self._c2_arguments(*pair) for pair in zip(both, estimates, strict=True)]
        for name, column, schedule in (
            ("c2", network.c2, schedules.c2),
            ("c3", network.c3, schedules.c3),
        ):
            examples = [
                _labelled(*given, self._labels(sequences, range(1, column.horizon_cycles + 1)))
                for sequences, given in zip(both, arguments, strict=True)
            ]
            column.calibrate(examples[0][0], examples[0][-1])
            _train(fitter, name, ColumnStage(column, schedule), examples)
            if column is network.c2:
                arguments = [self._c3_arguments(*given) for given in arguments]

        examples = [self._c4_examples(*pair) for pair in zip(both, estimates, strict=True)]
        self.c4.calibrate(*examples[0])
        _train(fitter, "c4", RolloutStage(self.c4, schedules.c4), examples)

    def predict(self, queries: Sequence[Query]) -> list[Answer]:
        answers = [Answer(np.empty(0))] * len(queries)
        asked = [i for i, query in enumerate(queries) if len(query.cycles) + len(query.soh_cycles)]
        for start in range(0, len(asked), _CELLS_AT_ONCE):
            group = asked[start : start + _CELLS_AT_ONCE]
            for index, answer in zip(group, self._answer([queries[i] for i in group]), strict=True):
                answers[index] = answer
        return answers

    def state(self) -> dict[str, np.ndarray]:
        return {
            **weights_of(self.network),
            **weights_of(self.c4, "network_c4"),
            **self.view.state(),
            "max_rollout_cycles": np.array(self.max_rollout_cycles),
        }

    def restore(self, state: State) -> None:
        self.view = EntropyView.restore(self.settings.features, state)
        self.max_rollout_cycles = state["max_rollout_cycles"].item()
        self._new_networks()
        load_weights(self.network, state)
        load_weights(self.c4, state, "network_c4")

    def networks(self) -> dict[str, Network]:
        channels, window = self.settings.features.channels(), self.settings.network.window_cycles
        columns = Network(
            self.network,
            {
                "inputs": np.zeros((2, window, len(channels)), dtype=np.float32),
                "estimates": np.ones((2, window), dtype=np.float32),
            },
            [ESTIMATE, "c2", "c3"],
            f"inputs is (batch, cycle, channel) for the last {window} cycles, oldest first, with "
            f"the channels {channels}. A bad cycle repeats the last sound one, and the first sound "
            "cycle stands for those before it. A phase's entropy is -sum(p ln p) over its shares "
            "of time in features.entropy_bins even voltage bins across <phase>.range_v, whose "
            "outer bins are open. Its index is <phase>.shortest_s x entropy / duration in s, "
            "divided by the mean current over the nominal capacity for the phases in "
            "features.current_compensated. The bins are the same shares in "
            "features.histogram_bins bins. Logarithms are natural. The output estimate (batch, 1) "
            "is the SOH of the last cycle and depends on inputs alone; estimates holds it for each "
            "of the same cycles. c2 and c3 are the SOH of the cycles that follow.",
        )
        rollout = Network(
            self.c4,
            {
                "soh": np.ones((2, self.settings.rollout.window_cycles), dtype=np.float32),
                "cycle": np.ones((2, 1), dtype=np.float32),
            },
            ["next_soh"],
            "soh holds the last rollout.window_cycles values of the estimates followed, if use_c3, "
            "by c3; cycle is the cycle number of its last value. Append next_soh, advance cycle, "
            "and repeat until the SOH is under the end-of-life threshold.",
        )
        return {"columns": columns, ROLLOUT: rollout}

    @property
    def _lead_cycles(self) -> int:
        """How far C3's forecast takes a roll-out before C4 starts."""
        return self.settings.network.c3_horizon_cycles if self.settings.use_c3 else 0

    def _new_networks(self) -> None:
        features = self.settings.features
        sizes = len(features.channels()), len(features.entropy_channels())
        self.network = ProgressiveLstm(self.settings.network, *sizes)
        self.c4 = Rollout(self.settings.rollout)

    def _sequences(self, cells: Sequence[Cell], starts: Sequence[np.ndarray]) -> EntropySequences:
        window = self.settings.network.window_cycles
        estimates = max(window, self.settings.rollout.window_cycles - self._lead_cycles)
        return EntropySequences.of(self.view, cells, starts, estimates + window - 1)

    def _training_sequences(self, cells: Sequence[Cell]) -> EntropySequences:
        starts = {
            cell: cell.cycle_numbers[
                self.usable(cell) & (cell.cycle_numbers <= last_cycle(cell, 0))
            ]
            for cell in cells
        }
        stride = -(-sum(map(len, starts.values())) // self.settings.max_examples)
        if not stride:
            raise RulError(
                f"{self.name} needs {self.history_needed()} before the end of life, which none of "
                f"{', '.join(cell.cell_id for cell in cells[:6])} has. Check them with rul prepare."
            )
        kept = {cell: cycles[::stride] for cell, cycles in starts.items() if len(cycles)}
        return self._sequences(list(kept), list(kept.values()))

    def _labels(self, sequences: EntropySequences, offsets: range, smooth: bool = True) -> Tensor:
        sigma_cycles = self.settings.label_sigma_cycles if smooth else None
        beyond_cycles = self._lead_cycles + self.settings.rollout.horizon_cycles
        return sequences.labels(offsets, sigma_cycles, beyond_cycles)

    def _c1_inputs(self, sequences: EntropySequences, ends: Tensor) -> Tensor:
        return sequences.inputs[sequences.windows(ends, self.settings.network.window_cycles)]

    def _c1_examples(self, sequences: EntropySequences) -> Batch:
        labels = self._labels(sequences, range(1), self.settings.c1_label == "smoothed")
        return _labelled(self._c1_inputs(sequences, sequences.ends), labels)

    def _estimates(self, sequences: EntropySequences) -> Tensor:
        """C1's estimate at every place."""
        return _in_batches(
            lambda ends: (self.network.c1(self._c1_inputs(sequences, ends))[0][:, 0],),
            torch.arange(len(sequences.inputs)),
        )[0]

    def _c2_arguments(self, sequences: EntropySequences, estimates: Tensor) -> Batch:
        places = sequences.windows(sequences.ends, self.settings.network.window_cycles)
        return estimates[places], _in_batches(self.network.c1, sequences.inputs[places])[1]

    def _c3_arguments(self, soh: Tensor, c1_states: Tensor) -> Batch:
        near, c2_states = _in_batches(self.network.c2, soh, c1_states)
        return torch.cat([soh, near], dim=1), c1_states, c2_states

    def _forecasts(self, sequences: EntropySequences, estimates: Tensor) -> Batch:
        """C2's and C3's, from each start."""
        places = sequences.windows(sequences.ends, self.settings.network.window_cycles)
        return _in_batches(lambda p: self.network(sequences.inputs[p], estimates[p])[1:], places)

    def _c4_arguments(self, sequences: EntropySequences, estimates: Tensor, far: Tensor) -> Batch:
        window = self.settings.rollout.window_cycles
        past = estimates[sequences.windows(sequences.ends, window)]
        soh = torch.cat([past, far[:, : self._lead_cycles]], dim=1)[:, -window:]
        return soh, sequences.cycles + self._lead_cycles

    def _c4_examples(self, sequences: EntropySequences, estimates: Tensor) -> Batch:
        shape, lead = self.settings.rollout, self._lead_cycles
        soh, cycle = self._c4_arguments(
            sequences, estimates, self._forecasts(sequences, estimates)[1]
        )
        if self.settings.c4_trains_on == "smoothed":
            smooth = self._labels(sequences, range(lead + 1 - shape.window_cycles, lead + 1))
            soh = torch.where(smooth.isnan(), soh, smooth)
        ahead = self.settings.c4_training_steps * shape.horizon_cycles
        return _labelled(soh, cycle, self._labels(sequences, range(lead + 1, lead + 1 + ahead)))

    @torch.no_grad()
    def _roll_out(
        self, soh: Tensor, cycle: Tensor, lead: Tensor, thresholds: Tensor
    ) -> list[np.ndarray]:
        """Each path from `lead` on, up to its first value under the threshold or to the limit."""
        pieces: list[list[np.ndarray]] = [[] for _ in soh]
        running, forecast, length = torch.arange(len(soh)), lead, 0
        while True:
            for row, piece in zip(running.tolist(), forecast.numpy(), strict=True):
                pieces[row].append(piece)
            length += forecast.shape[1]
            above = (forecast >= thresholds[running, None]).all(dim=1)
            running, soh, cycle = running[above], soh[above], cycle[above]
            if not len(running) or length >= self.max_rollout_cycles:
                break
            forecast, soh, cycle = _in_batches(self.c4.advance, soh, cycle)
        paths = [np.concatenate(parts)[: self.max_rollout_cycles] for parts in pieces]
        return [
            path[: np.append(path < threshold, True).argmax() + 1]
            for path, threshold in zip(paths, thresholds.numpy(), strict=True)
        ]

    def _answer(self, queries: Sequence[Query]) -> list[Answer]:
        starts = [np.union1d(query.cycles, query.soh_cycles).astype(int) for query in queries]
        sequences = self._sequences([query.cell for query in queries], starts)
        estimates = self._estimates(sequences)
        near, far = self._forecasts(sequences, estimates)
        offsets = np.cumsum([0, *map(len, starts)])
        rul_rows, soh_rows = [], []
        for query, cycles, offset in zip(queries, starts, offsets, strict=False):
            rul_rows.append(offset + np.searchsorted(cycles, query.cycles))
            soh_rows.append(offset + np.searchsorted(cycles, query.soh_cycles))
        rolled = torch.from_numpy(np.concatenate(rul_rows))
        fractions = [query.cell.end_of_life_fraction for query in queries]
        thresholds = np.repeat(fractions, [len(rows) for rows in rul_rows]).astype(np.float32)
        soh, cycle = self._c4_arguments(sequences, estimates, far)
        lead = far[rolled, : self._lead_cycles]
        paths = iter(self._roll_out(soh[rolled], cycle[rolled], lead, torch.tensor(thresholds)))
        now, inputs = estimates[sequences.ends].numpy(), sequences.inputs[sequences.ends].numpy()
        forecasts = {"c2": near.numpy(), "c3": far.numpy()}
        answers = []
        for query, at_rul, at_soh in zip(queries, rul_rows, soh_rows, strict=True):
            its_paths = [next(paths) for _ in at_rul]
            threshold = np.float32(query.cell.end_of_life_fraction)
            cycles = query.soh_cycles
            answers.append(
                Answer(
                    rul_cycles=np.array([len(path) for path in its_paths], dtype=float),
                    never_crosses=np.array([not p[-1] < threshold for p in its_paths], dtype=bool),
                    columns={"soh_pred": now[at_rul]},
                    features=self._summaries(inputs[at_rul]),
                    soh=[
                        SohSeries(ESTIMATE, cycles, cycles, now[at_soh]),
                        *(_series(name, cycles, rows[at_soh]) for name, rows in forecasts.items()),
                        _series(ROLLOUT, query.cycles, its_paths),
                    ],
                )
            )
        return answers

    def _summaries(self, inputs: np.ndarray) -> dict[str, np.ndarray]:
        return {
            name.removeprefix("log "): np.exp(values)
            for name, values in zip(self.settings.features.channels(), inputs.T, strict=True)
            if name.endswith(("index", "C-rate"))
        }


def _train(fitter: Fitter, name: str, stage: ColumnStage, examples: Sequence[Batch]) -> None:
    """Train one column on the training and the validation examples, then freeze it."""
    train, val = (TensorDataset(*tensors) for tensors in examples)
    fitter.fit(name, stage, train, val)
    stage.network.requires_grad_(False)


def _labelled(*tensors: Tensor) -> Batch:
    """The examples for which the last tensor holds a label."""
    kept = ~tensors[-1].isnan().all(dim=1)
    if not kept.any():
        raise RulError(
            "the training or validation cells are too short to give progressive_lstm a forecast "
            "to learn from. Use longer records, or lower model.network.c3_horizon_cycles."
        )
    return tuple(tensor[kept] for tensor in tensors)


@torch.no_grad()
def _in_batches(function: Callable[..., Batch], *arguments: Tensor) -> Batch:
    batches = zip(*(argument.split(_WINDOWS_AT_ONCE) for argument in arguments), strict=True)
    return tuple(map(torch.cat, zip(*(function(*batch) for batch in batches), strict=True)))


def _series(output: str, starts: np.ndarray, paths: Sequence[np.ndarray] | np.ndarray) -> SohSeries:
    """Forecasts as flat rows; each path begins the cycle after its start."""
    lengths = np.array([len(path) for path in paths], dtype=int)
    from_cycles = np.repeat(starts, lengths)
    ahead = np.arange(lengths.sum()) - np.repeat(lengths.cumsum() - lengths, lengths) + 1
    return SohSeries(output, from_cycles, from_cycles + ahead, np.concatenate([[], *paths]))
