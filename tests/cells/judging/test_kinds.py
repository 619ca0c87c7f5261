import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rul import Cell
from rul.cells.kinds import KINDS, kind_named
from tests.cells.judging.lives import CYCLES, FADE_AH, cell_of, cycles_of, during, noted

USUAL = {
    "discharge_current_a": 2.0,
    "mean_temperature_c": 25.0,
    "min_voltage_v": 2.7,
    "max_voltage_v": 4.2,
}


def put_in(what, table, rng):
    """Rows that interrupt a life, indexed by where they go."""

    def rows(at, count, share, **conditions):
        copies = table.iloc[[at] * count].assign(**conditions).set_axis([at - 0.5] * count)
        return copies.assign(capacity_ah=copies["capacity_ah"] * share)

    at = rng.integers(5, len(table) - 10)
    if what == "check-ups":
        every, count, share = rng.choice([25, 50, 100]), rng.integers(1, 4), rng.uniform(1.03, 1.2)
        return [rows(at, count, share, discharge_current_a=0.2) for at in table.index[::every]]
    if what == "cold spell":
        return [rows(at, rng.integers(3, 60), rng.uniform(0.5, 0.9), mean_temperature_c=2.0)]
    if what == "opening discharge":
        return [rows(0, 1, rng.uniform(0.02, 0.9), max_voltage_v=np.nan)]
    return [rows(at, rng.integers(1, 12), 0.1, discharge_current_a=5.0, min_voltage_v=3.4)]


@pytest.mark.parametrize("what", ["check-ups", "cold spell", "opening discharge", "pulse test"])
@given(seed=st.integers(0, 10**6), conditions=st.booleans(), nominal_ah=st.sampled_from([2, None]))
def test_what_is_put_into_a_life_moves_its_end_by_no_more_than_its_cycles(
    what, seed, conditions, nominal_ah
):
    rng = np.random.default_rng(seed)
    life = rng.integers(80, 900)
    age = np.arange(1, int(1.3 * life)) / life
    fade = 0.1 * age ** rng.uniform(0.6, 1) + 0.1 * age ** rng.uniform(1, 4)
    table = pd.DataFrame({"capacity_ah": 2 * (1 - fade) + rng.normal(0, 1e-3, len(age)), **USUAL})
    longer = pd.concat([table, *put_in(what, table, rng)]).sort_index(kind="stable")
    plain, cell = (
        cell_of(t["capacity_ah"], nominal_ah, **{k: t[k].to_numpy() for k in USUAL if conditions})
        for t in (table, longer)
    )
    assert abs(cell.end_of_life - plain.end_of_life) <= len(longer) - len(table)
    sound = (longer.index % 1 == 0) & (cell.soh > 0.82)
    assert not cell.past_end_of_life(np.flatnonzero(sound)).any()


STRETCHES = st.tuples(
    st.integers(1, 30),
    st.sampled_from([np.nan, 0, 0.1, 0.5, 0.6, 0.78, 0.93, 1, 1, 1, 1.08, 2]),
    st.sampled_from([np.nan, 0.1, 1, 1, 3]),
    st.sampled_from([np.nan, 2.5, 2.5, 3.5]),
    st.sampled_from([1, 1, 1, 40]),
    st.sampled_from(["", "", "", "", "check-up", "ageing", "partial"]),
)


@settings(max_examples=100)
@given(st.lists(STRETCHES, min_size=1, max_size=8), st.booleans(), st.data())
def test_no_flag_and_no_verdict_looks_ahead(stretches, conditions, data):
    counts, *values = zip(*stretches, strict=True)
    share, current_a, low_v, gaps, words = (np.repeat(column, counts) for column in values)
    table = {"cycle": gaps.cumsum(), "discharge_capacity_ah": share * 0.999 ** gaps.cumsum()}
    if conditions:
        table |= {"discharge_current_a": current_a, "min_voltage_v": low_v, "max_voltage_v": 4.2}
        table["kind"] = words
    cell = Cell("a", 1.0, pd.DataFrame(table))
    rows = np.arange(data.draw(st.integers(1, len(cell))))
    early = cell.until(cell.cycle_numbers[rows[-1]])
    assert early.flagged.tolist() == cell.flagged[rows].tolist()
    assert early.past_end_of_life(rows).tolist() == cell.past_end_of_life(rows).tolist()
    assert set(cell.kinds) <= set(KINDS)
    assert ((cell.flag_reasons != "") == cell.flagged).all()
    assert cell.end_of_life is None or cell.comparable.any()


@pytest.mark.parametrize(
    "capacity_ah",
    [
        FADE_AH + np.random.default_rng(0).normal(0, 0.04, 600),
        FADE_AH * np.array([1, 0.98, 0.96, 0.94, 0.92])[CYCLES % 5],
        (FADE_AH - 0.004 * np.maximum(CYCLES - 300, 0) ** 2)[:320],
        0.78 * FADE_AH,
    ],
    ids=["noise", "rotating rates", "knee", "second life"],
)
def test_an_ordinary_record_keeps_every_row(capacity_ah):
    cell = cell_of(capacity_ah)
    assert cell.comparable.all() and not cell.flagged.any()


def test_known_rates_that_take_turns_are_all_ageing():
    rank = CYCLES % 5
    cell = cell_of(FADE_AH * (1 - 0.01 * rank), discharge_current_a=2.0**rank)
    assert cell.comparable.all() and not cell.flagged[15:].any()


def test_a_cold_spell_is_no_input_and_gets_a_note():
    cell = cell_of(FADE_AH * during(60, 74, 0.7))
    assert cycles_of(cell, cell.flagged) == list(range(60, 75))
    assert cell.end_of_life == 501 and noted(cell, "recovers (cycles 60-74)")
    assert not cell.past_end_of_life(np.arange(500)).any()


@pytest.mark.parametrize(
    "others",
    [{"mean_temperature_c": during(400, 600, 0, 25)}, {"discharge_current_a": during(400, 600, 4)}],
)
def test_a_record_that_ends_in_the_cold_or_at_a_higher_rate_has_not_ended(others):
    cell = cell_of(FADE_AH * during(400, 600, 0.8), **others).until(440)
    assert cell.end_of_life is None and not cell.past_end_of_life(np.arange(440)).any()


def test_a_sudden_fall_ends_a_life_once_it_has_lasted():
    cell = cell_of(FADE_AH * during(300, 600, 0.7))
    assert (cell.end_of_life, cell.until(304).end_of_life) == (300, None)
    assert cycles_of(cell, cell.flagged) == list(range(300, 320))
    assert noted(cell_of(cell.capacity_ah[:304]), "sudden fall under the threshold, from cycle 300")


@pytest.mark.parametrize("nominal_ah", [2.0, None])
@pytest.mark.parametrize("partial_ah", [1.0, 0.7 * FADE_AH], ids=["set charge", "set voltages"])
def test_partial_cycles_are_told_from_capacities_alone(partial_ah, nominal_ah):
    cell = cell_of(np.where(CYCLES % 40 == 1, FADE_AH, partial_ah), nominal_ah)
    assert cycles_of(cell, ~cell.flagged) == list(range(1, 600, 40))
    assert set(cell.kinds) == {"check-up", "partial"} and noted(cell, "15 check-ups")
    assert cell.end_of_life == pytest.approx(501, abs=1)


@pytest.mark.parametrize(
    ("nominal_ah", "others"), [(2.0, {}), (None, {"min_voltage_v": 3.4, "max_voltage_v": 4.0})]
)
def test_without_a_check_up_the_capacity_is_unknown(nominal_ah, others):
    cell = cell_of(0.6 * FADE_AH, nominal_ah, **others)
    assert cell.flagged.all() and cell.end_of_life is None
    assert "none is a full check-up" in cell.why_capacity_unknown
    assert noted(cell, "capacity cannot be known")


def test_a_spent_cell_between_full_voltages_is_not_partial():
    cell = cell_of(0.6 * FADE_AH, min_voltage_v=2.7, max_voltage_v=4.2)
    assert (cell.why_capacity_unknown, cell.end_of_life) == (None, 1)
    assert noted(cell, "Check the nominal capacity")


@pytest.mark.parametrize("row", [0, 1, 2, 4, 100])
def test_a_row_of_two_cycles_is_flagged_wherever_it_stands(row):
    cell = cell_of(FADE_AH * np.where(row + 1 == CYCLES, 2, 1), nominal_ah=None)
    assert cell.cycles["flag"][cell.flagged].to_dict() == {row: "two cycles"}
    assert cell.nominal_capacity_ah == pytest.approx(2, abs=0.003)


@pytest.mark.parametrize("share", [1.03, 1.15, 1.3])
def test_the_nominal_capacity_is_not_assumed_from_formation(share):
    cell = cell_of(FADE_AH * during(1, 3, share), nominal_ah=None)
    assert cell.nominal_capacity_ah == 1.997 and cell.kinds[:4].tolist().count("formation") == 3


def test_a_files_own_labels_are_followed_but_ageing_beside_check_ups_may_be_partial():
    is_check_up = CYCLES % 40 == 1
    words = np.where(is_check_up, "RPT", np.where(CYCLES == 7, "EIS", "Aging cycle"))
    cell = cell_of(np.where(is_check_up, FADE_AH, 1.0), kind=words)
    assert cell.comparable.tolist() == is_check_up.tolist() and noted(cell, "ignored: 'EIS'")
    full = cell_of(FADE_AH * np.where(is_check_up, 1.02, 1), kind=words)
    assert full.comparable.tolist() == (~is_check_up).tolist()


def test_every_kind_is_known_by_its_own_name():
    assert [kind_named(kind.upper()) for kind in KINDS] == list(KINDS)


def test_flags_name_the_odd_cycles_and_spare_a_knee():
    capacity_ah = 1.1 - 0.4 * np.linspace(0, 1, 100) ** 6
    capacity_ah[[10, 20, 30, 40, 50]] = 0.9, np.nan, 0.01, 2.9, 2.19
    flags = cell_of(capacity_ah, 1.1).cycles["flag"]
    assert flags[flags != ""].to_dict() == {
        10: "sudden drop",
        20: "no capacity",
        30: "stub",
        40: "sensor spike",
        50: "two cycles",
    }


@given(st.lists(st.floats(0, 3), min_size=2, max_size=40), st.data())
def test_flags_do_not_look_ahead(values, data):
    values, seen = [2, *values], data.draw(st.integers(1, len(values)))
    early, whole = (cell_of(some).cycles["flag"].tolist() for some in (values[:seen], values))
    assert early == whole[:seen]


def test_a_spell_may_be_longer_than_the_rest_of_the_record():
    cell = cell_of((FADE_AH * during(41, 140, 0.7))[:160])
    assert cycles_of(cell, ~cell.comparable) == list(range(41, 141)) and cell.status == "running"


def test_a_knee_between_two_check_ups_is_no_partial_cycle():
    is_check_up = CYCLES[:201] % 40 == 1
    capacity_ah = np.where(is_check_up, np.where(CYCLES[:201] > 200, 1.1, FADE_AH[:201]), 1.0)
    cell = cell_of(capacity_ah, min_voltage_v=np.where(is_check_up, 2.7, 3.5))
    assert 161 < cell.ended_at < 201
