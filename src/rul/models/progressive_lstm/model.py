"""The progressive LSTM: SOH from voltage entropy, its forecasts, and a roll-out to end of life."""

from collections.abc import Sequence
from dataclasses import replace
from math import ceil

import numpy as np
import torch
from torch.utils.data import TensorDataset

from rul.cells import Cell
from rul.datamodules.batches import Batch, NamedExamples
from rul.datamodules.entropy_sequences import last_cycle
from rul.features.entropy import EntropyView, first_valid_cycle
from rul.fitting import threads
from rul.fitting.fitter import Fitter
from rul.models.contract import (
    ESTIMATE,
    ROLLOUT,
    Answer,
    Network,
    Query,
    SohSeries,
    State,
    answer_in_groups,
)
from rul.models.progressive_lstm import examples
from rul.models.progressive_lstm.age_rollout import AgeRollout
from rul.models.progressive_lstm.chain import Chain
from rul.models.progressive_lstm.module import ProgressiveLstm
from rul.models.progressive_lstm.settings import ProgressiveSettings
from rul.models.registry import register
from rul.models.staged_module import StagedModel
from rul.networks.weights import load_weights, weights_of

_CELLS_AT_ONCE = 128
_C4 = "network_c4"


@register
class ProgressiveLstmModel(StagedModel[ProgressiveSettings]):
    name = "progressive_lstm"
    settings_class = ProgressiveSettings

    def __init__(self, settings: ProgressiveSettings) -> None:
        super().__init__(settings)
        self.features = settings.features.for_cells([])
        self.by_age: AgeRollout | None = None

    @property
    def uses_validation(self) -> bool:
        return any(schedule.patience is not None for _, schedule in self.settings.schedules)

    def signals(self) -> Sequence[str]:
        return self.features.signals()

    def history_needed(self) -> str:
        needed = " and ".join(self.features.phases) or "capacity"
        return f"one unflagged cycle with its {needed} logged"

    def usable(self, cell: Cell) -> np.ndarray:
        first = first_valid_cycle(cell, self.features)
        return cell.cycle_numbers >= (np.inf if first is None else first)

    def fit(self, train: Sequence[Cell], val: Sequence[Cell], fitter: Fitter) -> None:
        self.prepare(train, val, fitter.seed)
        module = ProgressiveLstm().attach(self, train)

        def fit_column(name: str, on_train: Batch, on_val: Batch = ()) -> None:
            module.calibrate_column(name, on_train)
            validation = TensorDataset(*on_val) if on_val else None
            module.fit_stage(fitter, name, TensorDataset(*on_train), validation)

        for name, both in examples.column_examples(self.chain, train, val, fitter.seed):
            fit_column(name, *both)
        if by_age := self.by_age:
            fit_column("c4", *(by_age.examples_from_estimates(one) for one in (train, val) if one))
        module.freeze_columns()

    def prepare(self, train: Sequence[Cell], val: Sequence[Cell], seed: int) -> None:
        settings, alive = self.settings, [cell.until(last_cycle(cell)) for cell in train]
        self._new_networks(EntropyView.fit(settings.features.for_cells([*alive, *val]), alive))
        longest_cycles = max(map(last_cycle, train))
        self.max_rollout_cycles = int(np.ceil(settings.max_rollout_lives * longest_cycles))
        rows = sum(map(len, alive))
        self.forecast_every_rows = ceil(rows / (settings.max_forecast_starts or rows))
        sequences = examples.sequences_of(self.chain, train)
        self.chain.columns.c1.calibrate(*examples.c1_examples(self.chain, sequences))
        if self.by_age:
            self.by_age.prepare(train)

    def named_examples(self, cells: Sequence[Cell], *, training: bool) -> NamedExamples:
        sequences, named = examples.named_examples(self.chain, cells, training=training)
        if self.by_age:
            starts = zip(sequences.cells, sequences.starts, strict=True)
            named |= self.by_age.examples_from_measurements(starts)
        return NamedExamples.of(named)

    @threads.step_by_step()
    def predict(self, queries: Sequence[Query]) -> list[Answer]:
        return answer_in_groups(queries, self._answer, _CELLS_AT_ONCE)

    def notices(self, cells: Sequence[Cell]) -> list[str]:
        wanted = self.settings.pretrained
        return self.by_age.forecaster.notices(cells, wanted) if self.by_age else []

    def state(self) -> dict[str, np.ndarray]:
        return {
            **weights_of(self.chain.columns),
            **(
                self.by_age.forecaster.state(_C4) if self.by_age else weights_of(self.chain.c4, _C4)
            ),
            **self.chain.view.state(),
            "max_rollout_cycles": np.array(self.max_rollout_cycles),
            "forecast_every_rows": np.array(self.forecast_every_rows),
        }

    def restore(self, state: State) -> None:
        self._new_networks(EntropyView.restore(self.settings.features, state))
        self.max_rollout_cycles = state["max_rollout_cycles"].item()
        self.forecast_every_rows = state.get("forecast_every_rows", np.array(1)).item()
        load_weights(self.chain.columns, state)
        if self.by_age:
            self.by_age.forecaster.restore(state, _C4)
        else:
            load_weights(self.chain.c4, state, _C4)

    def networks(self) -> dict[str, Network]:
        channels, window = self.features.channels(), self.settings.network.window_cycles
        columns = Network(
            self.chain.columns,
            {
                "inputs": np.zeros((2, window, len(channels)), dtype=np.float32),
                "estimates": np.ones((2, window), dtype=np.float32),
            },
            [ESTIMATE, "c2", "c3"],
            f"inputs is (batch, cycle, channel) for the last {window} cycles, oldest first, with "
            f"the channels {channels}. A bad cycle repeats the last valid one, and the first valid "
            "cycle stands for those before it. A phase's entropy is -sum(p ln p) over its shares "
            "of time in features.entropy_bins even voltage bins across <phase>.range_v, whose "
            "outer bins are open. Its index is <phase>.shortest_s x entropy / duration in s, "
            "divided by the mean current over the nominal capacity for the phases in "
            "features.current_compensated. The bins are the same shares in "
            "features.histogram_bins bins. Logarithms are natural. The output estimate (batch, 1) "
            "is the SOH of the last cycle and depends on inputs alone; estimates holds it for each "
            "of the same cycles. c2 and c3 are the SOH of the cycles that follow.",
        )
        if self.by_age:
            channel = (
                "The one channel is the SOH less the end-of-life fraction: the estimates (or, "
                "without phases, the measurements) of valid cycles, followed by c3 if use_c3."
            )
            return {"columns": columns, ROLLOUT: self.by_age.forecaster.exported(channel)}
        rollout = Network(
            self.chain.c4,
            {
                "soh": np.ones((2, self.chain.c4.window_cycles), dtype=np.float32),
                "cycle": np.ones((2, 1), dtype=np.float32),
            },
            ["next_soh"],
            "soh holds the last rollout.window_cycles values of the estimates followed, if use_c3, "
            "by c3; cycle is the cycle number of its last value. Append next_soh, advance cycle, "
            "and repeat until the SOH is under the end-of-life threshold.",
        )
        return {"columns": columns, ROLLOUT: rollout}

    def _new_networks(self, view: EntropyView) -> None:
        self.features, self.chain = view.settings, Chain(self.settings, view)
        self.by_age = None if self.settings.rollout.window_cycles else AgeRollout(self.chain)

    def _answer(self, queries: Sequence[Query]) -> list[Answer]:
        chain, queries = self.chain, [self._thinned(query) for query in queries]
        starts = [np.union1d(query.cycles, query.soh_cycles).astype(int) for query in queries]
        offsets = np.cumsum([0, *map(len, starts)])
        rul_rows, soh_rows = [], []
        for query, cycles, offset in zip(queries, starts, offsets, strict=False):
            rul_rows.append(offset + np.searchsorted(cycles, query.cycles))
            soh_rows.append(offset + np.searchsorted(cycles, query.soh_cycles))

        sequences = chain.sequences([query.cell for query in queries], starts)
        estimates = chain.estimates(sequences)
        near, far = chain.forecasts(sequences, estimates)
        if self.by_age:
            rollouts = [self.by_age.answer(query, self.max_rollout_cycles) for query in queries]
        else:
            rolled = torch.from_numpy(np.concatenate(rul_rows))
            soh, cycle = (part[rolled] for part in chain.c4_arguments(sequences, estimates, far))
            thresholds, longest = sequences.thresholds[rolled], self.max_rollout_cycles
            paths = iter(chain.roll_out(soh, cycle, far[rolled], thresholds, longest))
            rollouts = [_rollout(query, [next(paths) for _ in query.cycles]) for query in queries]

        now, inputs = estimates[sequences.ends].numpy(), sequences.inputs[sequences.ends].numpy()
        answers = []
        for query, at_rul, at_soh, rollout in zip(
            queries, rul_rows, soh_rows, rollouts, strict=True
        ):
            estimate = SohSeries(ESTIMATE, query.soh_cycles, query.soh_cycles, now[at_soh])
            answers.append(
                replace(
                    rollout,
                    columns={"soh_pred": now[at_rul], **rollout.columns},
                    features={**self._summaries(inputs[at_rul]), **rollout.features},
                    soh=[
                        # With the capacity as the input, an estimate of it is trivial.
                        *([estimate] if self.features.phases else []),
                        _series("c2", query.soh_cycles, near.numpy()[at_soh]),
                        _series("c3", query.soh_cycles, far.numpy()[at_soh]),
                        *rollout.soh,
                    ],
                )
            )
        return answers

    def _thinned(self, query: Query) -> Query:
        """Each start costs 60 rows of soh.csv, which long lives would make millions."""
        cycles = query.soh_cycles
        kept = query.cell.rows_at(cycles) % self.forecast_every_rows == 0
        kept[-1:] = True
        return replace(query, soh_cycles=cycles[kept | np.isin(cycles, query.cycles)])

    def _summaries(self, inputs: np.ndarray) -> dict[str, np.ndarray]:
        return {
            name.removeprefix("log "): np.exp(values)
            for name, values in zip(self.features.channels(), inputs.T, strict=True)
            if name.endswith(("index", "C-rate"))
        }


def _rollout(query: Query, paths: Sequence[np.ndarray]) -> Answer:
    last_soh = np.array([path[-1] for path in paths], dtype=np.float32)
    return Answer(
        rul_cycles=np.array([len(path) for path in paths], dtype=float),
        never_crosses=~(last_soh < np.float32(query.cell.end_of_life_fraction)),
        soh=[_series(ROLLOUT, query.cycles, paths)],
    )


def _series(output: str, starts: np.ndarray, paths: Sequence[np.ndarray] | np.ndarray) -> SohSeries:
    """Forecasts as flat rows; each path begins the cycle after its start."""
    lengths = np.array([len(path) for path in paths], dtype=int)
    from_cycles = np.repeat(starts, lengths)
    ahead = np.arange(lengths.sum()) - np.repeat(lengths.cumsum() - lengths, lengths) + 1
    return SohSeries(output, from_cycles, from_cycles + ahead, np.concatenate([[], *paths]))
