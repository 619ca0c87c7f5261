from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rul.cycling.samples import Samples, cell_from_samples
from rul.errors import RulError
from tests.cycling.records import assert_same_rows, charge, cycle, discharge, logged, step

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

FADING = [1.0, 0.99, 0.98, 0.97, 0.96]


def read(*parts, **options):
    return cell_from_samples("cell", parts, source="log.csv", **options)


def fading(**changes):
    return replace(logged([cycle(ah) for ah in FADING]), **changes)


def bare(samples):
    return Samples(samples.time_s, samples.voltage_v, samples.current_a)


def noted(cell, words):
    return any(words in note for note in cell.notes)


def test_columns_of_an_ideal_cycle():
    cell = read(logged([cycle(1.0)]))
    row = cell.cycles.iloc[0]
    expected = {
        "cycle": 1,
        "discharge_capacity_ah": 1.0,
        "coulomb_capacity_ah": 1.0,
        "discharge_time_s": 3600,
        "cc_charge_time_s": 6480,
        "charge_time_s": 7680,
        "discharge_current_a": 1.0,
        "charge_current_a": 0.5,
        "internal_resistance_ohm": 0.05,
    }
    assert row[list(expected)].to_dict() == pytest.approx(expected)
    assert row["charge_capacity_ah"] == pytest.approx(0.9 + 0.25 / 3, abs=0.003)
    assert row["mean_temperature_c"] == pytest.approx(25 + 5 * 3600 / 11370, abs=0.02)
    assert (cell.grid_start_v, cell.grid_end_v) == (4.2, 3.0)
    fallen_v = np.clip(4.0 - np.linspace(4.2, 3.0, 1000), 1 / 120, None)
    np.testing.assert_allclose(row["qdlin_ah"], fallen_v, atol=1e-6)
    np.testing.assert_allclose(row["tdlin_c"], 25 + 10 * fallen_v, atol=1e-4)
    np.testing.assert_allclose(
        row["discharge_voltage_v"][3:], np.linspace(4, 3, 256)[3:], atol=1e-6
    )
    assert row["charge_voltage_v"][[100, -1]] == pytest.approx(
        [3.4 + 0.8 * 3011.8 / 6480, 4.2], 1e-4
    )
    assert row["charge_profile_a"][:8] == pytest.approx(0.5)
    assert row["charge_profile_v"][[0, -1]] == pytest.approx([3.4 + 0.8 * 13.5 / 216, 4.2])


@pytest.mark.parametrize("scale", [1e-3, 1.0, 100.0])
def test_cycles_come_from_the_current_at_any_size_of_cell_despite_noise(scale):
    samples = bare(fading())
    noise = np.random.default_rng(0).normal(0, 1e-3, len(samples))
    cell = read(replace(samples, current_a=(samples.current_a + noise) * scale))
    assert cell.capacity_ah / scale == pytest.approx(FADING, abs=2e-3)
    assert not cell.flagged.any()
    assert noted(cell, "found from the current")


@pytest.mark.parametrize("kind", ["constant", "fraction", "empty", "row", "half-cycle", "step"])
def test_a_useless_index_changes_nothing(kind):
    samples = fading()
    sign = np.sign(samples.current_a)
    index = {
        "constant": np.ones(len(samples)),
        "fraction": np.full(len(samples), 6.283),
        "empty": np.full(len(samples), np.nan),
        "row": np.arange(len(samples)),
        "half-cycle": np.maximum.accumulate(2 * samples.cycle_index - 1 + (sign < 0)),
        "step": 1 + np.cumsum(np.diff(sign, prepend=0) != 0),
    }[kind]
    cell = read(replace(samples, cycle_index=index))
    assert list(cell.cycle_numbers) == [1, 2, 3, 4, 5]
    assert cell.capacity_ah == pytest.approx(FADING)
    assert noted(cell, "found from the current")


@pytest.mark.parametrize(
    ("index", "numbers"),
    [([0, 1, 2], [1, 2, 3]), ([200, 201, 202], [200, 201, 202]), ([1, 50, 100], [1, 50, 100])],
)
def test_cycles_keep_the_cyclers_numbers(index, numbers):
    assert list(read(logged([cycle()] * 3, index)).cycle_numbers) == numbers


def test_a_cycle_without_discharge_leaves_a_gap():
    assert list(read(logged([cycle(), charge(), cycle()])).cycle_numbers) == [1, 3]


def test_an_index_that_stops_counting_loses_no_cycle():
    cell = read(logged([cycle()] * 7, [1, 2, 3, 3, 3, 3, 4]))
    assert list(cell.cycle_numbers) == [1, 2, 3, 4, 5, 6, 7]


def test_a_good_index_that_misses_one_discharge_keeps_its_numbering_and_says_so():
    cell = read(logged([cycle(ah) for ah in FADING], [1, 2, 3, 3, 4]))
    assert cell.capacity_ah == pytest.approx([1.0, 0.99, 0.98, 0.96])
    assert noted(cell, "two discharges")


@pytest.mark.parametrize("restarts", ["never", "each cycle", "each step", "mid-discharge"])
def test_counters_may_restart(restarts):
    samples = fading()
    restart = {
        "never": np.zeros(len(samples), dtype=bool),
        "each cycle": np.diff(samples.cycle_index, prepend=1) > 0,
        "each step": np.diff(samples.current_a, prepend=0) != 0,
        "mid-discharge": np.arange(len(samples)) % 50 == 0,
    }[restarts]
    gain = 1.01 * np.diff(samples.discharge_counter_ah, prepend=0)
    counter = np.concatenate([np.cumsum(g) for g in np.split(gain, np.flatnonzero(restart))])
    cell = read(replace(samples, discharge_counter_ah=counter))
    assert cell.capacity_ah == pytest.approx(1.01 * np.array(FADING))
    assert noted(cell, "disagree") == (restarts == "mid-discharge")


def test_a_counter_that_disagrees_is_used_and_reported():
    cell = read(fading(discharge_counter_ah=0.9 * fading().discharge_counter_ah))
    assert cell.capacity_ah[0] == pytest.approx(0.9)
    assert noted(cell, "the counter gives 0.9 Ah and the current 1 Ah")


@pytest.mark.parametrize("fault", ["dead", "leap", "dropout"])
def test_a_broken_counter_gives_way_to_the_integral(fault):
    samples = fading()
    inside = np.flatnonzero(samples.current_a < 0)[300]
    if fault == "dead":
        samples.discharge_counter_ah[:] = 0
    else:
        samples.discharge_counter_ah[inside] = 999 if fault == "leap" else 0
    cell = read(samples)
    assert cell.capacity_ah == pytest.approx(FADING)
    assert noted(cell, "the integral is used")


@pytest.mark.parametrize("restarting", [True, False])
@pytest.mark.parametrize("cut", [420, 700])  # in the second charge, and in the second discharge
def test_a_cycle_split_over_two_files_is_one_cycle(cut, restarting):
    whole = fading()
    first, second = whole.rows(slice(cut)), whole.rows(slice(cut, None))
    if restarting:
        second = replace(
            second,
            time_s=second.time_s - first.time_s[-1],
            cycle_index=second.cycle_index - 1,
            discharge_counter_ah=second.discharge_counter_ah - first.discharge_counter_ah[-1],
        )
    cell = read(first, second)
    assert list(cell.cycle_numbers) == [1, 2, 3, 4, 5]
    assert cell.capacity_ah == pytest.approx(FADING)
    assert cell.values("charge_time_s") == pytest.approx(read(whole).values("charge_time_s"))
    assert not cell.flagged.any()


def test_regeneration_pulses_and_resistance_pulses_make_no_cycles():
    volts = np.linspace(4, 3, 11)
    driving = [
        rows
        for high, low in pairwise(volts)
        for rows in (step(360, -1, high, low), step(10, 1, low, low + 0.1, every_s=5))
    ]
    pulse = step(2, -2, 4.1, 4.1, every_s=1)
    cell = read(bare(logged([np.vstack([charge(0.5), pulse, charge(0.5), *driving])] * 3)))
    # Nine of the ten charges of 10 s at 1 A fall within the discharge.
    assert cell.capacity_ah == pytest.approx([1 - 9 * 10 / 3600] * 3)
    assert noted(cell, "net of it") and not cell.flagged.any()


def test_a_slow_check_up_among_fast_cycles_is_a_cycle():
    rates = [0.05, 5, 5, 0.05, 5]
    cell = read(bare(logged([np.vstack([charge(), discharge(amps=amps)]) for amps in rates])))
    assert cell.values("discharge_current_a") == pytest.approx(rates)
    assert cell.capacity_ah == pytest.approx(np.ones(5))


def test_a_log_of_discharges_alone():
    cell = read(bare(logged([step(3600 * ah, -1, 4, 3) for ah in FADING])))
    assert cell.capacity_ah[1:] == pytest.approx(FADING[1:])
    assert not cell.has("charge_time_s")


def test_a_hold_at_the_cut_off_counts_as_capacity_but_steps_after_a_rest_do_not():
    held = np.vstack([charge(), step(3600, -1, 4, 3), step(360, -0.5, 3, 3)])
    rested = np.vstack([cycle(), step(360, -0.5, 3.1, 3)])
    assert read(logged([held])).capacity_ah == pytest.approx([1.05])
    assert read(logged([held])).values("discharge_time_s") == pytest.approx([3600])
    assert read(logged([rested])).capacity_ah == pytest.approx([1.0])
    assert noted(read(logged([rested])), "at a lower current")


def test_unlogged_pauses_repeated_and_incomplete_rows_add_no_charge():
    samples = bare(fading())
    draining = np.flatnonzero(samples.current_a < 0)
    samples.time_s[draining[0] :] += 500
    samples.time_s[draining[200] :] += 86400
    samples = samples.rows(np.repeat(np.arange(len(samples)), 2))
    samples.voltage_v[2 * draining[50]] = np.nan
    cell = read(samples)
    assert cell.capacity_ah == pytest.approx(FADING)
    assert noted(cell, "1 row without")


def test_nominal_capacity_and_grid_come_from_the_first_sound_cycle():
    samples = logged([discharge(0.3, end_v=3.3), cycle(0.98), cycle(1.0)])
    cell = read(samples)
    assert (cell.nominal_capacity_ah, cell.grid_end_v) == (0.98, 3.0)
    assert noted(cell, "assumed 0.98 Ah")
    assert not noted(read(samples, nominal_capacity_ah=1.1), "assumed")


@pytest.mark.parametrize(
    ("name", "factor", "words"),
    [
        ("voltage_v", 1000, "in mV"),
        ("current_a", 1000, "in mA"),
        ("time_s", 1 / 3600, "in seconds"),
        ("temperature_c", 12, "in K"),
        ("resistance_ohm", 1000, "milliohm"),
    ],
)
def test_values_in_another_unit_are_called_implausible(name, factor, words):
    assert not noted(read(fading()), "implausible")
    assert noted(read(fading(**{name: getattr(fading(), name) * factor})), words)


@pytest.mark.parametrize("rows", [charge(), discharge(), step(600, 0, 3.5, 3.5), charge()[:1]])
def test_no_full_cycle(rows):
    with pytest.raises(RulError, match=r"log\.csv holds no full cycle"):
        read(logged([rows]))


def test_no_rows():
    for parts in ([], [fading().rows(slice(0))]):
        with pytest.raises(RulError, match="no full cycle"):
            read(*parts)


def test_the_input_is_left_as_it_was():
    samples = fading()
    samples.voltage_v[100] = 9
    read(samples)
    assert samples.voltage_v[100] == 9


CYCLES = st.builds(
    cycle,
    ah=st.sampled_from([0.2, 0.8, 1.0, 1.2]),
    hold=st.booleans(),
    end_v=st.sampled_from([2.5, 3.0, 3.5]),
    top_v=st.sampled_from([4.1, 4.2]),
)


@given(st.lists(CYCLES, min_size=2, max_size=8), st.booleans(), st.booleans(), st.data())
def test_a_file_cut_at_a_cycle_gives_the_same_rows(cycles, indexed, starts_full, data):
    samples = logged([discharge(0.4), *cycles] if starts_full else cycles)
    kept = data.draw(st.integers(1 + starts_full, samples.cycle_index[-1] - 1))
    known = samples.cycle_index <= kept
    rng = np.random.default_rng(kept)
    current_a = samples.current_a * np.where(known, 1, data.draw(st.sampled_from([0.1, 1, 80])))
    samples = replace(samples, current_a=current_a + rng.normal(0, 5e-4, len(samples)))
    # A spike is told by both neighbours, so none is put on the cut.
    spikes = rng.integers(len(samples), size=2)
    samples.voltage_v[spikes[spikes != known.sum() - 1]] += 3
    if not indexed:
        samples = bare(samples)
    whole, cut = read(samples), read(samples.rows(known))
    assert len(cut) == kept
    assert_same_rows(whole, cut, kept)
    alike = replace(
        cut, nominal_capacity_ah=whole.nominal_capacity_ah, first_capacity=whole.first_capacity
    )
    assert alike.flagged.tolist() == whole.flagged[:kept].tolist()


@given(st.lists(st.tuples(st.floats(-50, 5000), st.floats(-1, 6), st.floats(-3, 3)), max_size=40))
def test_any_numbers_give_a_cell_or_a_message(rows):
    try:
        cell = read(Samples(*np.reshape(rows, (-1, 3)).T.round(3)))
    except RulError as error:
        assert "no full cycle" in str(error)
    else:
        assert (cell.capacity_ah >= 0).all()
