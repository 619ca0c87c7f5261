"""The voltage, current and temperature of each charge, as ten means apiece."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from rul.cells import Cell, columns
from rul.errors import RulError
from rul.features.scaling import ScalingMethod
from rul.settings import Settings

PROFILE_CHANNELS = (
    columns.CHARGE_PROFILE_VOLTAGE,
    columns.CHARGE_PROFILE_CURRENT,
    columns.CHARGE_PROFILE_TEMPERATURE,
)

ChargeShare = Annotated[float, Field(ge=0, le=1)]


class ChargeProfileSettings(Settings):
    """Temperature is used if `temperature` is set and every training cell has it."""

    temperature: bool
    min_charge_share: ChargeShare
    scaling: ScalingMethod


def partial_charges(cell: Cell, min_charge_share: float) -> np.ndarray:
    """True where the logged charge put in under this share of what the discharge took out."""
    return cell.values(columns.CHARGE_CAPACITY) < min_charge_share * cell.capacity_ah


def charge_profiles(
    cell: Cell, channels: Sequence[str], rows: np.ndarray | slice = slice(None)
) -> np.ndarray:
    """The channels side by side, shape (rows, 10 * channels); NaN where one is absent."""
    count, points = len(cell.cycle_numbers[rows]), columns.CHARGE_PROFILE_POINTS
    parts = []
    for channel in channels:
        part = cell.curves(channel, rows) if cell.has(channel) else np.full((count, points), np.nan)
        if part.shape[1] != points:
            raise RulError(
                f"cell {cell.cell_id}: {channel} has {part.shape[1]} values a cycle. "
                f"Give {points}, as rul prepare writes them."
            )
        parts.append(part)
    return np.concatenate(parts, axis=1)
