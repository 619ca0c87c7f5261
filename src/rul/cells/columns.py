"""The columns of a cycle table. All but the first two are optional."""

CYCLE = "cycle"
CAPACITY = "discharge_capacity_ah"
FLAG = "flag"  # the reasons for a quality flag joined by "; ", else ""
KIND = "kind"  # see `rul.cells.kinds`; set by the user wherever it differs from the next column
FOUND_KIND = "found_kind"  # what the rules made of the cycle when the table was written

# When the cycle ended.
TEST_TIME = "test_time_s"
DATE = "date"

RESISTANCE = "internal_resistance_ohm"
MEAN_TEMPERATURE = "mean_temperature_c"
COULOMB_CAPACITY = "coulomb_capacity_ah"  # discharge current integrated over time
CHARGE_CAPACITY = "charge_capacity_ah"
DISCHARGE_TIME = "discharge_time_s"
CHARGE_TIME = "charge_time_s"  # while current flows, rests left out
CC_CHARGE_TIME = "cc_charge_time_s"  # the constant-current part of it
DISCHARGE_CURRENT = "discharge_current_a"  # time-weighted mean, positive
CHARGE_CURRENT = "charge_current_a"  # time-weighted mean of the constant-current part
MIN_VOLTAGE = "min_voltage_v"  # how far the discharge went
MAX_VOLTAGE = "max_voltage_v"  # how far the charge went

# Lists on the cell's even voltage grid, from grid_start_v down to grid_end_v.
QDLIN = "qdlin_ah"
TDLIN = "tdlin_c"
VOLTAGE_GRID_POINTS = 1000

# Lists of the voltage at even steps of time, from the start of the phase to its end.
DISCHARGE_VOLTAGE = "discharge_voltage_v"
CHARGE_VOLTAGE = "charge_voltage_v"
TIME_GRID_POINTS = 256

# Lists of means over equal runs of the samples of the charge before this cycle's discharge.
CHARGE_PROFILE_VOLTAGE = "charge_profile_v"
CHARGE_PROFILE_CURRENT = "charge_profile_a"
CHARGE_PROFILE_TEMPERATURE = "charge_profile_c"
CHARGE_PROFILE_POINTS = 10

CURVES = (
    QDLIN,
    TDLIN,
    DISCHARGE_VOLTAGE,
    CHARGE_VOLTAGE,
    CHARGE_PROFILE_VOLTAGE,
    CHARGE_PROFILE_CURRENT,
    CHARGE_PROFILE_TEMPERATURE,
)

_MEANINGS = {
    CAPACITY: "discharge capacity",
    RESISTANCE: "internal resistance",
    MEAN_TEMPERATURE: "mean temperature",
    DISCHARGE_TIME: "discharge time",
    CHARGE_TIME: "charge time",
    CC_CHARGE_TIME: "constant-current charge time",
    DISCHARGE_CURRENT: "discharge current",
    CHARGE_CURRENT: "charge current",
    QDLIN: "discharge curves",
    TDLIN: "discharge temperature curves",
    DISCHARGE_VOLTAGE: "voltage during discharge",
    CHARGE_VOLTAGE: "voltage during charge",
    CHARGE_PROFILE_VOLTAGE: "voltage during charge",
    CHARGE_PROFILE_CURRENT: "current during charge",
    CHARGE_PROFILE_TEMPERATURE: "temperature during charge",
}


def describe(column: str) -> str:
    """A column as messages name it: "discharge curves (qdlin_ah)"."""
    return f"{_MEANINGS[column]} ({column})" if column in _MEANINGS else column
