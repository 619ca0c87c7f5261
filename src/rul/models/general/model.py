"""`model=general`: pretraining the network, or fine-tuning it on a user's cells."""

import hashlib
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from pydantic import NonNegativeInt, PositiveInt

from rul.cells import Cell
from rul.errors import RulError
from rul.features.capacity.trends import has_history
from rul.fitting.schedule import Schedule
from rul.models.contract import Answer, Model, Query, SohSeries, State, answer_in_groups
from rul.models.general.lives import estimate_lives
from rul.models.general.network import Tokens
from rul.models.general.records import record_of, training_digests, up_to, was_trained_on
from rul.models.general.references import Reference, References, evenly
from rul.models.general.training.episodes import EpisodeSettings, Laboratory, episodes
from rul.models.general.training.warping import measured_fade
from rul.models.general.weights import Card, Weights, read_weights, shipped_weights
from rul.models.registry import register
from rul.readers.datasets.laboratories import LABORATORY
from rul.settings import Settings
from rul.wording import counted

if TYPE_CHECKING:
    from rul.fitting.fitter import Fitter

_VALIDATION_TESTS = 400
_LEAST_ROWS = 4
_CELLS_AT_ONCE = 256


class GeneralSettings(Settings):
    """`start_from` is "shipped", the folder of a run of this model, or None for random weights."""

    start_from: str | None
    width: PositiveInt
    episodes: EpisodeSettings
    schedule: Schedule
    references: NonNegativeInt


@register
class General(Model[GeneralSettings]):
    name = "general"
    settings_class = GeneralSettings

    weights: Weights
    references: References | None = None

    @property
    def uses_validation(self) -> bool:
        return self.settings.schedule.patience is not None

    def history_needed(self) -> str:
        return "one unflagged cycle with a capacity"

    def usable(self, cell: Cell) -> np.ndarray:
        return has_history(cell)

    def fit(self, train: Sequence[Cell], val: Sequence[Cell], fitter: "Fitter") -> None:
        # Answering needs no torch, which takes seconds to import.
        from rul.models.general.training.stage import trained_arrays

        settings, start = self.settings, self._start()
        known = _long_enough(train)
        if not known:
            raise RulError(
                f"no training cell has {_LEAST_ROWS} unflagged capacities to learn from. "
                "Give longer records, or use rul forecast, which needs no training."
            )
        rng, watched = np.random.default_rng(fitter.seed), _long_enough(val)
        tests = episodes(_laboratories(known), settings.episodes, rng)
        fewer = settings.episodes.model_copy(update={"most_tests": _VALIDATION_TESTS})
        checks = episodes(_laboratories(watched), fewer, rng) if watched else None
        arrays = trained_arrays(fitter, tests, checks, settings.schedule, settings.width, start)
        digest = hashlib.sha256(b"".join(map(np.ndarray.tobytes, arrays.values()))).hexdigest()[:8]
        if start:
            changes = {"version": f"{start.card.version}+{digest}", "measured": []}
            card = start.card.model_copy(update=changes)
        else:
            seen = training_digests([*train, *val])
            card = Card(version=digest, seen=seen, conditions_on_survival=True)
        self.weights = Weights(arrays, card)
        if kept := evenly(known, settings.references):
            self.references = References.of(self.weights.network, kept)

    def predict(self, queries: Sequence[Query]) -> list[Answer]:
        rul_only = [replace(query, soh_cycles=query.cycles[:0]) for query in queries]
        return answer_in_groups(rul_only, self._answers, _CELLS_AT_ONCE)

    def notices(self, cells: Sequence[Cell]) -> list[str]:
        card = self.weights.card
        notices = [f"The weights of model=general are version {card.version}."]
        seen = set(card.seen) if self.settings.start_from else set()
        if count := sum(was_trained_on(cell, seen) for cell in cells):
            notices.append(
                f"The weights were pretrained on {counted(count, 'cell')} of these, "
                "so scores on them are no independent test."
            )
        return notices

    def state(self) -> dict[str, np.ndarray]:
        state = self.weights.state()
        if self.references:
            keys, values = self.references.tokens
            state |= {"keys": keys, "values": values, "known": self.references.known}
        return state

    def restore(self, state: State) -> None:
        self.weights = Weights.restore(state)
        if "known" in state:
            tokens = Tokens(state["keys"], state["values"])
            self.references = References(self.weights.network, tokens, state["known"])

    def _start(self) -> Weights | None:
        source = self.settings.start_from
        if source is None:
            return None
        start = shipped_weights() if source == "shipped" else read_weights(Path(source))
        if start.width != self.settings.width:
            raise RulError(
                f"model.width={self.settings.width}, but the weights of model.start_from={source} "
                f"have {start.width}. Give that, or model.start_from=null."
            )
        return start

    def _answers(self, queries: Sequence[Query]) -> list[Answer]:
        records = [up_to(record_of(q.cell, in_hindsight=False), q.cycles[-1]) for q in queries]
        lives = estimate_lives(self.weights, records, [q.cycles for q in queries], self.references)
        answers, start = [], 0
        for query in queries:
            rows = range(start, start := start + len(query.cycles))
            parts = [lives.rollout(row, query.cell.end_of_life_fraction) for row in rows]
            output, *arrays = zip(*(vars(part).values() for part in parts), strict=True)
            answers.append(
                Answer(
                    lives.median[rows] - query.cycles,
                    soh=[SohSeries(output[0], *map(np.concatenate, arrays))],
                    rul_low=lives.low[rows] - query.cycles,
                    rul_high=lives.high[rows] - query.cycles,
                )
            )
        return answers


def _long_enough(cells: Sequence[Cell]) -> list[Reference]:
    known = [Reference(record_of(cell), cell.end_of_life, cell) for cell in cells]
    return [one for one in known if len(one.record.cycles) >= _LEAST_ROWS]


def _laboratories(known: Sequence[Reference]) -> list[Laboratory]:
    fades = defaultdict(list)
    for one in known:
        name = str(one.cell.metadata.get(LABORATORY))
        fades[name].append(measured_fade(one.record, one.life_cycles))
    return list(fades.values())
