import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rul
from rul.forecasting.forecaster import forecast_cells
from rul.models.general.weights import shipped_weights
from tests.cell_makers import fading_cell
from tests.knee_cells import knee_cell
from tests.models.test_contract import with_other_future

LIVES = ["life_pred", "life_low", "life_high"]
YOUNG = knee_cell("young", 600, until=180)
AGED = [knee_cell(f"aged{life}", life, seed=life) for life in (570, 600, 630)]


def lives(cells, **options):
    return rul.forecast(cells, **options)[LIVES].to_numpy()


@pytest.mark.parametrize("life", [120, 1000, 9000])
@pytest.mark.parametrize("check_ups", [None, 8])
def test_a_straight_fade_is_carried_on_at_any_pace(life, check_ups):
    until = int(0.75 * life)
    cell = knee_cell("c", life, until=until, every=until // (check_ups or until), knee=0)
    point, low, high = lives(cell)[0]
    assert point == pytest.approx(life, rel=0.1)
    assert low < life < high


def test_a_lower_threshold_is_reached_later():
    cell = knee_cell("c", 1000, until=400, knee=0)
    ends = [lives(replace(cell, end_of_life_fraction=share))[0, 0] for share in (0.9, 0.8, 0.6)]
    assert ends == sorted(ends)
    assert ends[0] == pytest.approx(500, rel=0.1)


@settings(max_examples=8)
@given(cycle=st.integers(1, 560), seed=st.integers(0, 99))
def test_no_cell_sees_its_own_future_or_that_of_its_neighbours(cycle, seed):
    whole = lives(AGED, at_cycle=cycle)
    assert lives([cell.until(cycle) for cell in AGED]) == pytest.approx(whole)
    changed = [with_other_future(cell, cycle, seed) for cell in AGED]
    assert lives(changed, at_cycle=cycle) == pytest.approx(whole)


def test_a_cell_is_never_its_own_reference_nor_told_its_stated_life():
    cell, alone = AGED[0], lives(AGED[0], at_cycle=200)
    assert lives(cell, like=cell, at_cycle=200) == pytest.approx(alone)
    assert lives(replace(cell.until(200), cycle_life=5000)) == pytest.approx(alone)


@pytest.mark.parametrize("decimals", [3, 4, 9])
def test_a_renamed_and_rounded_copy_does_not_tell_a_cell_its_future(decimals):
    copy = replace(AGED[0], cell_id="copy", cycles=AGED[0].cycles.round(decimals))
    young = AGED[0].until(200)
    assert lives(young, like=copy) == pytest.approx(lives(young))
    assert lives([young, copy])[0] == pytest.approx(lives(young)[0])


def test_the_steady_life_is_the_straight_line_and_a_knee_is_named_when_it_is_expected():
    straight = knee_cell("straight", 1000, until=400, knee=0)
    assert rul.forecast(straight)["life_if_steady"][0] == pytest.approx(1000, rel=0.02)
    answer = rul.assess(YOUNG, like=AGED)
    # Of the 20% that it loses in 600 cycles, three tenths are steady.
    assert answer.predictions["life_if_steady"][0] == pytest.approx(2000, rel=0.05)
    assert "shorter because it expects a knee" in str(answer)
    assert answer.predictions["ended_references"][0] == 3


def test_a_cell_whose_last_measurement_is_old_has_not_died_since():
    cell = knee_cell("c", 500, until=1000, knee=0)
    measured = cell.cycles["discharge_capacity_ah"].where(cell.cycle_numbers <= 150)
    answer = rul.forecast(replace(cell, cycles=cell.cycles.assign(discharge_capacity_ah=measured)))
    assert answer["rul_pred"][0] > 100
    assert "last usable capacity is from cycle 150" in answer["warning"][0]


def test_a_forecast_far_beyond_its_record_carries_a_warning():
    warnings = rul.forecast(
        [knee_cell("c", 4000, until=n, knee=0) for n in (100, 3000)], alone=True
    )
    assert ["five times" in text for text in warnings["warning"]] == [True, False]


def test_alone_an_answer_depends_on_the_named_references_only():
    own = lives(YOUNG, like=AGED[:1])[0]
    assert lives([YOUNG, *AGED[1:]], like=AGED[:1], alone=True)[0] == pytest.approx(own, abs=0.2)
    assert lives([YOUNG, *AGED[1:]], like=AGED[:1])[0] != pytest.approx(own, abs=1)


@pytest.mark.parametrize("cut_short", [False, True])
def test_references_correct_and_narrow_the_answer_which_names_them(cut_short):
    like = [replace(c.until(300), cycle_life=c.end_of_life) if cut_short else c for c in AGED]
    before, after = rul.forecast(YOUNG).iloc[0], rul.forecast(YOUNG, like).iloc[0]
    assert after["life_pred"] == pytest.approx(600, rel=0.1)
    assert after["life_high"] - after["life_low"] < (before["life_high"] - before["life_low"]) / 2
    assert before["rests_on"] == "its own history"
    assert after["rests_on"] == "its own history and 3 ended reference cells"


def test_unrelated_cells_in_the_folder_change_little_and_other_makes_nothing():
    among_alike = lives([YOUNG, *AGED])[0]
    quick = [fading_cell(f"quick{life}", life) for life in range(100, 160)]
    assert lives([YOUNG, *AGED, *quick])[0] == pytest.approx(among_alike, rel=0.03)
    larger = [knee_cell("large", 300, nominal_ah=3.0)]
    assert lives([YOUNG, *AGED, *larger])[0] == pytest.approx(among_alike, abs=0.2)


def test_a_reference_that_fades_quite_otherwise_has_no_say_and_the_answer_says_so():
    cycles = np.arange(0, 200, 20)
    table = pd.DataFrame({"cycle": cycles, "discharge_capacity_ah": 1.15 - 0.03 * np.sqrt(cycles)})
    answer = rul.forecast(YOUNG, rul.Cell("other", 1.0, table))
    assert "unlike the reference cells" in answer["warning"][0]
    assert answer[LIVES].to_numpy() == pytest.approx(lives(YOUNG), rel=0.03)


def test_a_reference_is_judged_by_the_threshold_of_the_cell_that_it_informs():
    young = replace(YOUNG, end_of_life_fraction=0.9)
    same = [replace(cell, end_of_life_fraction=0.9) for cell in AGED]
    assert lives(young, like=AGED) == pytest.approx(lives(young, like=same))


def test_a_reference_that_was_dead_from_the_start_has_no_say():
    assert lives(YOUNG, like=replace(AGED[0], cycle_life=0)) == pytest.approx(lives(YOUNG))


def test_a_healthy_cell_far_older_than_any_in_training_is_not_about_to_end():
    answer = rul.forecast(knee_cell("old", 600_000, until=300_000, every=5000, knee=0)).iloc[0]
    assert answer["rul_high"] > 100_000
    assert "a life outside" in answer["warning"]


def test_outliers_move_the_answer_little():
    cell = knee_cell("c", 600, until=400, knee=0.3)
    table = cell.cycles.copy()
    table.loc[[50, 200, 201, 390, 399], "discharge_capacity_ah"] *= [0.5, 1.3, 0.1, 0.97, 0.6]
    assert lives(replace(cell, cycles=table))[0, 0] == pytest.approx(lives(cell)[0, 0], rel=0.03)


def test_the_tables_agree_with_each_other_and_name_the_weights():
    found = forecast_cells([fading_cell("ended", 150), YOUNG, YOUNG.until(2)], alone=True)
    ended, young, new = found.predictions.to_dict("records")
    assert (ended["ended"], ended["life_pred"], ended["rul_high"]) == (True, 150, 0)
    assert "fewer than three measurements" in new["warning"]
    fade = found.soh.query("from_cycle == 180")
    crossing = fade.query("soh_pred < 0.8")["cycle"].min()
    assert crossing == pytest.approx(young["life_pred"], abs=1.1)
    assert ((fade.soh_low < fade.soh_pred) & (fade.soh_pred < fade.soh_high)).all()
    assert (np.diff(found.life_quantiles[1]) > 0).all()
    versions = {*found.predictions["weights"], *found.soh["weights"], found.weights_version}
    assert versions == {shipped_weights().card.version}


def test_a_large_test_gives_the_same_answers_in_any_order():
    cells = [knee_cell(f"c{n}", 300 + n, until=330, every=10, seed=n) for n in range(300)]
    assert lives(cells[::-1])[::-1] == pytest.approx(lives(cells), abs=0.2)


def test_what_cannot_be_answered_is_named():
    empty = replace(
        YOUNG, cell_id="empty", cycles=YOUNG.cycles.assign(discharge_capacity_ah=np.nan)
    )
    (refusal,) = forecast_cells([YOUNG, empty]).refusals
    assert refusal.startswith("cell empty: it has no usable discharge capacity")
    for cells, cause in (([YOUNG, empty], "cell empty"), ([], "no cells"), ("a.csv", "read_cells")):
        with pytest.raises(rul.RulError, match=cause):
            rul.forecast(cells)
    with pytest.raises(rul.RulError, match="read_cells"):
        rul.forecast(pd.DataFrame({"cycle": [1]}))


def test_forecasting_needs_no_torch():
    code = "import sys, rul.forecasting.forecaster; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_cells_of_the_training_are_recognised(real_data):
    notices = forecast_cells(rul.read_cells(real_data / "labs" / "rwth"), at_cycle=500).notices
    assert any("trained on 48 of these cells" in notice for notice in notices)
