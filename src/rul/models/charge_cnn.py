"""The charge-profile CNN: the state of health from the charge before a discharge."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np
import torch
from pydantic import NonNegativeFloat, PositiveInt
from torch import Tensor
from torch.utils.data import TensorDataset

from rul.cells import Cell, columns
from rul.datamodules.batches import Batch
from rul.errors import RulError
from rul.features.charge_profiles import (
    PROFILE_CHANNELS,
    ChargeProfileSettings,
    charge_profiles,
    partial_charges,
)
from rul.features.scaling import Scaler
from rul.fitting.fitter import Fitter
from rul.fitting.schedule import Schedule
from rul.fitting.stage import Stage
from rul.models.contract import ESTIMATE, Answer, Model, Network, Query, SohSeries, State
from rul.models.registry import register
from rul.networks.charge_cnn import ChargeNetwork, ChargeNetworkShape
from rul.networks.weights import load_weights, weights_of
from rul.settings import Settings

_TEMPERATURES = slice(2 * columns.CHARGE_PROFILE_POINTS, None)
_MEANS = ("mean charge voltage (V)", "mean charge current (A)", "mean charge temperature (°C)")


class ChargeCnnSettings(Settings):
    """Two standard deviations vary the scaled profiles in training.

    Attributes:
        input_noise: of the noise on each value.
        temperature_shift: of a shift of all ten temperatures, since sensors and chambers differ.
    """

    features: ChargeProfileSettings
    network: ChargeNetworkShape
    schedule: Schedule
    input_noise: NonNegativeFloat
    temperature_shift: NonNegativeFloat
    max_examples: PositiveInt


class ChargeCnnStage(Stage):
    network: ChargeNetwork

    def __init__(self, network: ChargeNetwork, settings: ChargeCnnSettings) -> None:
        super().__init__(network, settings.schedule)
        self.input_noise, self.temperature_shift = settings.input_noise, settings.temperature_shift

    def loss(self, batch: Batch) -> Tensor:
        profiles, soh = batch
        varied = profiles + self.input_noise * torch.randn_like(profiles)
        varied[:, _TEMPERATURES] += self.temperature_shift * torch.randn_like(profiles[:, :1])
        errors = self.network(varied) - soh
        return (errors / self.network.soh_range).square().mean()

    def validate(self, batch: Batch) -> dict[str, Tensor]:
        profiles, soh = batch
        errors = self.network(profiles) - soh
        loss = (errors / self.network.soh_range).square().mean()
        return {"val_loss": loss, "val_score": errors.abs().mean()}


@register
class ChargeCnn(Model[ChargeCnnSettings]):
    name = "charge_cnn"
    settings_class = ChargeCnnSettings
    gives_rul: ClassVar[bool] = False

    def __init__(self, settings: ChargeCnnSettings) -> None:
        super().__init__(settings)
        self.channels: Sequence[str] = PROFILE_CHANNELS[:2]

    @property
    def uses_validation(self) -> bool:
        return self.settings.schedule.patience is not None

    def signals(self) -> Sequence[str]:
        return self.channels

    def history_needed(self) -> str:
        return "one cycle whose whole charge was logged"

    def usable(self, cell: Cell) -> np.ndarray:
        measured = np.isfinite(charge_profiles(cell, self.channels)).all(axis=1)
        partial = partial_charges(cell, self.settings.features.min_charge_share)
        return measured & ~partial & ~cell.flagged

    def fit(self, train: Sequence[Cell], val: Sequence[Cell], fitter: Fitter) -> None:
        features = self.settings.features
        if features.temperature and all(cell.has(PROFILE_CHANNELS[2]) for cell in [*train, *val]):
            self.channels = PROFILE_CHANNELS
        profiles, soh = self._examples(train)
        self.scaler = Scaler.fit(profiles, features.scaling)
        self.mean_soh = float(soh.mean())
        self.network = self._new_network(float(soh.min()), float(np.ptp(soh)) or 1.0)
        fitter.fit(
            self.name,
            ChargeCnnStage(self.network, self.settings),
            self._dataset(profiles, soh),
            self._dataset(*self._examples(val)) if val else None,
        )

    def predict(self, queries: Sequence[Query]) -> list[Answer]:
        return [self._answer(query) for query in queries]

    def state(self) -> dict[str, np.ndarray]:
        return {
            **weights_of(self.network),
            **self.scaler.state("scaler"),
            "mean_soh": np.array(self.mean_soh),
        }

    def restore(self, state: State) -> None:
        self.scaler, self.mean_soh = Scaler.restore(state, "scaler"), state["mean_soh"].item()
        self.channels = PROFILE_CHANNELS[: len(self.scaler.scale) // columns.CHARGE_PROFILE_POINTS]
        self.network = self._new_network()
        load_weights(self.network, state)

    def networks(self) -> dict[str, Network]:
        inputs = {"profiles": np.zeros((2, len(self.scaler.scale)), dtype=np.float32)}
        recipe = (
            "Cut the samples of one whole charge, without rests, into ten equal runs and take each "
            f"run's mean. Put these side by side in the order {', '.join(self.channels)}, and take "
            "(value - scaler.offset) / scaler.scale. profiles is (batch, values). The output is "
            "(batch,): the capacity of the next discharge as a share of the nominal capacity."
        )
        return {self.name: Network(self.network, inputs, ["soh"], recipe)}

    def _new_network(self, lowest_soh: float = 0.0, soh_range: float = 1.0) -> ChargeNetwork:
        return ChargeNetwork(self.settings.network, len(self.scaler.scale), lowest_soh, soh_range)

    def _examples(self, cells: Sequence[Cell]) -> tuple[np.ndarray, np.ndarray]:
        """Unscaled profiles and their SOH, evenly thinned to `max_examples`."""
        rows = [np.flatnonzero(self.usable(cell)) for cell in cells]
        count = sum(map(len, rows))
        if not count:
            raise RulError(
                f"charge_cnn needs {self.history_needed()}, which none of "
                f"{', '.join(cell.cell_id for cell in cells[:6])} has. "
                "Use records that hold the charges, or lower features.min_charge_share."
            )
        every = -(-count // self.settings.max_examples)
        pairs = [(cell, its_rows[::every]) for cell, its_rows in zip(cells, rows, strict=True)]
        return (
            np.concatenate([charge_profiles(cell, self.channels, kept) for cell, kept in pairs]),
            np.concatenate([cell.soh[kept] for cell, kept in pairs]),
        )

    def _dataset(self, profiles: np.ndarray, soh: np.ndarray) -> TensorDataset:
        return TensorDataset(torch.tensor(self.scaler.apply(profiles)), torch.tensor(soh).float())

    @torch.no_grad()
    def _answer(self, query: Query) -> Answer:
        cycles = np.union1d(query.cycles, query.soh_cycles)
        if not len(cycles):
            return Answer(None)
        profiles = charge_profiles(query.cell, self.channels, query.cell.rows_at(cycles))
        scaled = torch.tensor(self.scaler.apply(profiles), device=self.network.soh_range.device)
        soh = self.network(scaled).cpu().double().numpy()
        asked, estimated = (np.searchsorted(cycles, c) for c in (query.cycles, query.soh_cycles))
        means = profiles.reshape(len(cycles), len(self.channels), -1).mean(axis=2)
        return Answer(
            rul_cycles=None,
            columns={"soh_pred": soh[asked]},
            features=dict(zip(_MEANS, means[asked].T, strict=False)),
            soh=[SohSeries(ESTIMATE, query.soh_cycles, query.soh_cycles, soh[estimated])],
        )
