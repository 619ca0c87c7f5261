"""The network's weights and what is known about them, as one safetensors file."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import safetensors.numpy
from pydantic import Field, ValidationError

from rul.errors import RulError
from rul.files import atomic_path
from rul.models.general.calibration import Widening
from rul.models.general.network import FadeNetwork, layer_sizes
from rul.settings import Settings

SHIPPED = Path(__file__).with_name("general.safetensors")
_CARD = "card"


class Card(Settings):
    """What goes with the weights.

    Attributes:
        version: named in every output, so that answers of two releases can be told apart.
        seen: digests of the cells trained on; see `records.was_trained_on`.
        widening: of the lower tail, and of the upper one too if there is no `upper_widening`.
        conditions_on_survival: whether a forecast allows for the cycles run since the last usable
            measurement. Models saved with version 1 do not.
        measured: scores on laboratories left out of the same training, a row for each setting.
    """

    version: str
    seen: list[str] = Field(default_factory=list)
    widening: Widening = Widening()
    upper_widening: Widening | None = None
    conditions_on_survival: bool = False
    measured: list[dict[str, str | float]] = Field(default_factory=list)


@dataclass(frozen=True)
class Weights:
    arrays: Mapping[str, np.ndarray]
    card: Card

    @property
    def network(self) -> FadeNetwork:
        return FadeNetwork(self.arrays)

    @property
    def width(self) -> int:
        return len(self.arrays["enter"])

    def state(self) -> dict[str, np.ndarray]:
        return {**self.arrays, _CARD: np.frombuffer(self.card.model_dump_json().encode(), np.uint8)}

    @classmethod
    def restore(cls, state: Mapping[str, np.ndarray]) -> "Weights":
        sizes = layer_sizes(len(state["enter"])).items()
        arrays = {
            name: state[name].reshape(outputs, inputs + 1) for name, (inputs, outputs) in sizes
        }
        return cls(arrays, Card.model_validate_json(state[_CARD].tobytes()))

    def write(self, path: Path) -> None:
        with atomic_path(path) as scratch:
            scratch.write_bytes(safetensors.numpy.save(self.state()))


def read_weights(path: Path) -> Weights:
    """From such a file, or from the folder of a run of this model."""
    path = path.expanduser()
    found = [path / "model" / "state.safetensors", path / "state.safetensors", path]
    try:
        return Weights.restore(
            safetensors.numpy.load(next(filter(Path.is_file, found)).read_bytes())
        )
    except (StopIteration, KeyError, ValueError, ValidationError, safetensors.SafetensorError):
        raise RulError(
            f"{path}: it holds no weights of model=general. Name a finished run of that model."
        ) from None


@cache
def shipped_weights() -> Weights:
    return read_weights(SHIPPED)
