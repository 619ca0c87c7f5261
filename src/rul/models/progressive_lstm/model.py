"""The progressive LSTM: SOH from voltage entropy, its forecasts, and a roll-out to end of life."""

from collections.abc import Sequence

import numpy as np
import torch

from rul.cells import Cell
from rul.datamodules.entropy_sequences import last_cycle
from rul.features.entropy import EntropyView, first_sound_cycle
from rul.fitting.fitter import Fitter
from rul.models.contract import (
    ESTIMATE,
    ROLLOUT,
    Answer,
    Model,
    Network,
    Query,
    SohSeries,
    State,
    answer_in_groups,
)
from rul.models.progressive_lstm.chain import Chain
from rul.models.progressive_lstm.settings import ProgressiveSettings
from rul.models.progressive_lstm.stages import train_columns
from rul.models.registry import register
from rul.networks.weights import load_weights, weights_of

_CELLS_AT_ONCE = 128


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
        alive = [cell.until(last_cycle(cell)) for cell in train]
        self.chain = Chain(self.settings, EntropyView.fit(self.settings.features, alive))
        longest_cycles = max(map(last_cycle, train))
        self.max_rollout_cycles = int(np.ceil(self.settings.max_rollout_lives * longest_cycles))
        train_columns(self.chain, train, val, fitter)

    def predict(self, queries: Sequence[Query]) -> list[Answer]:
        return answer_in_groups(queries, self._answer, _CELLS_AT_ONCE)

    def state(self) -> dict[str, np.ndarray]:
        return {
            **weights_of(self.chain.columns),
            **weights_of(self.chain.c4, "network_c4"),
            **self.chain.view.state(),
            "max_rollout_cycles": np.array(self.max_rollout_cycles),
        }

    def restore(self, state: State) -> None:
        self.chain = Chain(self.settings, EntropyView.restore(self.settings.features, state))
        self.max_rollout_cycles = state["max_rollout_cycles"].item()
        load_weights(self.chain.columns, state)
        load_weights(self.chain.c4, state, "network_c4")

    def networks(self) -> dict[str, Network]:
        channels, window = self.settings.features.channels(), self.settings.network.window_cycles
        columns = Network(
            self.chain.columns,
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
            self.chain.c4,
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

    def _answer(self, queries: Sequence[Query]) -> list[Answer]:
        chain = self.chain
        starts = [np.union1d(query.cycles, query.soh_cycles).astype(int) for query in queries]
        offsets = np.cumsum([0, *map(len, starts)])
        rul_rows, soh_rows = [], []
        for query, cycles, offset in zip(queries, starts, offsets, strict=False):
            rul_rows.append(offset + np.searchsorted(cycles, query.cycles))
            soh_rows.append(offset + np.searchsorted(cycles, query.soh_cycles))

        sequences = chain.sequences([query.cell for query in queries], starts)
        estimates = chain.estimates(sequences)
        near, far = chain.forecasts(sequences, estimates)
        soh, cycle = chain.c4_arguments(sequences, estimates, far)
        rolled = torch.from_numpy(np.concatenate(rul_rows))
        thresholds = sequences.thresholds[rolled]
        all_paths = iter(
            chain.roll_out(
                soh[rolled], cycle[rolled], far[rolled], thresholds, self.max_rollout_cycles
            )
        )

        now, inputs = estimates[sequences.ends].numpy(), sequences.inputs[sequences.ends].numpy()
        answers = []
        for query, at_rul, at_soh in zip(queries, rul_rows, soh_rows, strict=True):
            paths = [next(all_paths) for _ in at_rul]
            last_soh = np.array([path[-1] for path in paths], dtype=np.float32)
            answers.append(
                Answer(
                    rul_cycles=np.array([len(path) for path in paths], dtype=float),
                    never_crosses=~(last_soh < np.float32(query.cell.end_of_life_fraction)),
                    columns={"soh_pred": now[at_rul]},
                    features=self._summaries(inputs[at_rul]),
                    soh=[
                        SohSeries(ESTIMATE, query.soh_cycles, query.soh_cycles, now[at_soh]),
                        _series("c2", query.soh_cycles, near.numpy()[at_soh]),
                        _series("c3", query.soh_cycles, far.numpy()[at_soh]),
                        _series(ROLLOUT, query.cycles, paths),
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


def _series(output: str, starts: np.ndarray, paths: Sequence[np.ndarray] | np.ndarray) -> SohSeries:
    """Forecasts as flat rows; each path begins the cycle after its start."""
    lengths = np.array([len(path) for path in paths], dtype=int)
    from_cycles = np.repeat(starts, lengths)
    ahead = np.arange(lengths.sum()) - np.repeat(lengths.cumsum() - lengths, lengths) + 1
    return SohSeries(output, from_cycles, from_cycles + ahead, np.concatenate([[], *paths]))
