"""The interface of every model: it takes a `Query` and returns an `Answer`."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

import numpy as np

from rul.cells import Cell, columns
from rul.errors import RulError
from rul.settings import Settings

if TYPE_CHECKING:
    from torch import nn

    from rul.fitting.fitter import Fitter

SettingsT = TypeVar("SettingsT", bound=Settings)
State = Mapping[str, np.ndarray]

ESTIMATE = "estimate"  # the SOH output for the cycle just seen; any other name is a forecast
ROLLOUT = "rollout"  # the forecast that runs on to the end of life
LIFE = "life_pred"  # the column of a model that predicts the life once


@dataclass(frozen=True)
class Query:
    """Predict from each of `cycles`, as if the record of `cell` ended there.

    Both arrays hold rising cycle numbers of rows that the model calls usable; either may be empty.

    Attributes:
        cycles: where the RUL, and any forecast to the end of life, is wanted.
        soh_cycles: where SOH estimates and short forecasts are wanted; often every cycle.
    """

    cell: Cell
    cycles: np.ndarray
    soh_cycles: np.ndarray


@dataclass(frozen=True)
class SohSeries:
    """Rows of one SOH output, as flat arrays of one length; `low` and `high` are its band."""

    output: str
    from_cycles: np.ndarray
    cycles: np.ndarray
    soh: np.ndarray
    low: np.ndarray | None = None
    high: np.ndarray | None = None


@dataclass(frozen=True)
class Answer:
    """A model's answer to one query. The arrays line up with `Query.cycles`.

    Attributes:
        rul_cycles: None from a model that gives no RUL.
        never_crosses: True where a forecast stayed over the threshold. `rul_cycles` is then the
            length of that forecast, and is scored like any other.
        columns: the model's own columns of predictions.csv.
        features: a few named summaries of the input. Their range over the training cells is
            stored, and a prediction far outside it gets a warning that uses the name.
        rul_low: with `rul_high`, the model's own interval, if it has one. Calibration rescales it
            on held-out cells, and leaves it as it is where too few were held out.
    """

    rul_cycles: np.ndarray | None
    never_crosses: np.ndarray | None = None
    columns: Mapping[str, np.ndarray] = field(default_factory=dict)
    features: Mapping[str, np.ndarray] = field(default_factory=dict)
    soh: Sequence[SohSeries] = ()
    rul_low: np.ndarray | None = None
    rul_high: np.ndarray | None = None


@dataclass(frozen=True)
class Network:
    """A network for export.

    Attributes:
        inputs: an example of each argument of `forward`, in order; the first axis is the batch.
        outputs: a name for each tensor that `forward` returns.
        recipe: how to make the inputs from measurements, and what the outputs mean. It may refer
            to the settings and to arrays of `Model.state`, which are exported beside it.
    """

    module: "nn.Module"
    inputs: Mapping[str, np.ndarray]
    outputs: Sequence[str]
    recipe: str


class Model(ABC, Generic[SettingsT]):
    """A way to predict. A new instance is made for each fit, and for each load.

    Attributes:
        tells_life_once: the model reads a cell's first cycles, gives the life as the column
            `LIFE`, and only counts down from there.
    """

    name: ClassVar[str]
    settings_class: ClassVar[type[Settings]]
    gives_rul: ClassVar[bool] = True
    tells_life_once: ClassVar[bool] = False

    def __init__(self, settings: SettingsT) -> None:
        self.settings = settings

    @property
    def uses_validation(self) -> bool:
        """Whether `fit` needs validation cells, as early stopping does.

        If not, `fit` is given none.
        """
        return False

    @property
    def refits(self) -> bool:
        """Whether a final model learns from the validation cells too, without validation.

        It is asked of the validated model, so it may depend on what `fit` found.
        """
        return not self.uses_validation

    @property
    def looks_ahead(self) -> bool:
        """True only for a preset that copies a publication's use of the future."""
        return False

    def signals(self) -> Sequence[str]:
        """The columns that a cell must have. After `fit`, this may depend on what was found."""
        return (columns.CAPACITY,)

    def history_needed(self) -> str:
        """Completes "this model needs ...", for a cell with no usable row."""
        return "one cycle"

    def usable(self, cell: Cell) -> np.ndarray:
        """True for each row from which the model can predict, judged by the rows up to it."""
        return np.ones(len(cell), dtype=bool)

    @abstractmethod
    def fit(self, train: Sequence[Cell], val: Sequence[Cell], fitter: "Fitter") -> None:
        """Learn from `train`, where some cells may be censored. Randomness uses `fitter.seed`."""

    @abstractmethod
    def predict(self, queries: Sequence[Query]) -> list[Answer]:
        """Answer each query, with no effect on the model or on the other answers."""

    @abstractmethod
    def state(self) -> dict[str, np.ndarray]:
        """All that `fit` learnt, as numeric arrays."""

    @abstractmethod
    def restore(self, state: State) -> None:
        """Take the place of `fit`, from what `state` returned."""

    def networks(self) -> dict[str, Network]:
        return {}

    def notices(self, cells: Sequence[Cell]) -> list[str]:
        """Notices to show with this model's answers for `cells`."""
        return []

    def missing_signals(self, cell: Cell) -> str:
        """The signals that `cell` lacks, in words; empty if it has them all."""
        return ", ".join(columns.describe(name) for name in self.signals() if not cell.has(name))

    def description(self) -> dict[str, Any]:
        """What `registry.build_model` needs to make this model again."""
        return {"name": self.name, **self.settings.model_dump(mode="json")}


def answer_in_groups(
    queries: Sequence[Query], answer: Callable[[Sequence[Query]], list[Answer]], size: int
) -> list[Answer]:
    """Give `answer` up to `size` queries at a time, which bounds memory, and none that is empty."""
    answers = [Answer(np.empty(0))] * len(queries)
    asked = [i for i, query in enumerate(queries) if len(query.cycles) + len(query.soh_cycles)]
    for start in range(0, len(asked), size):
        group = asked[start : start + size]
        for index, found in zip(group, answer([queries[i] for i in group]), strict=True):
            answers[index] = found
    return answers


def labelled(cells: Sequence[Cell]) -> list[tuple[Cell, int]]:
    """The cells that reach their end of life, each with that cycle."""
    found = [(cell, cell.end_of_life) for cell in cells if cell.end_of_life is not None]
    if not found:
        raise RulError(
            f"none of the cells {', '.join(cell.cell_id for cell in cells[:6])} reaches its end "
            "of life, so there is no RUL to learn from. Add cells that do, or check the nominal "
            "capacity and the end-of-life fraction."
        )
    return found
