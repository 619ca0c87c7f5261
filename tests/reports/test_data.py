from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from rul.readers.discovery.paths import Skipped
from rul.reports.data import write_data_report
from rul.reports.figures import exploration, fade
from rul.reports.notes import kinds_of_notes
from tests.cell_makers import fading_cell
from tests.cells.examples import make_cell

MARKUP = "<img src=x onerror=alert(1)></script>"


def page(tmp_path, cells, skipped=()):
    write_data_report(tmp_path / "report.html", cells, skipped)
    return (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_report_says_what_happened_and_keeps_names_as_text(tmp_path):
    cells = [make_cell(MARKUP, notes=(MARKUP,), split=MARKUP), make_cell("b", simulated=True)]
    html = page(tmp_path, cells, [Skipped(MARKUP, "cut short")])
    assert "<img src=x" not in html
    assert "\\u003cimg src=x" not in html
    for text in (
        "1 cell holds simulated",
        "1 input could not be read",
        "end of life: cycle 22",
    ):
        assert text in html
    assert "<td>stub</td>" in html


@pytest.mark.parametrize("capacity_ah", [[1.0], [np.nan, np.nan], [1.0] * 12])
def test_the_smallest_records_have_a_report(tmp_path, capacity_ah):
    table = pd.DataFrame({"cycle": range(len(capacity_ah)), "discharge_capacity_ah": capacity_ah})
    assert "not reached" in page(tmp_path, [make_cell(cycles=table), make_cell("b", cycles=table)])


def test_statistics_leave_out_censored_cells_and_flagged_cycles():
    cells = [make_cell(), make_cell(cycle_life=40), make_cell(end_of_life_fraction=0.5)]
    table = exploration.summary_statistics(cells).set_index("quantity")
    assert table.loc["life (cycles)", ["count", "mean"]].tolist() == [2, 31]
    assert table.loc["capacity (Ah)", "count"] == 3 * 29
    assert list(exploration.life_histogram(cells).data[0].x) == [22, 40]


def test_correlation_and_components_of_a_linear_fade():
    cells = [make_cell()]
    matrix = exploration.correlation_matrix(cells)
    assert matrix.loc["capacity (Ah)", "resistance (ohm)"] == pytest.approx(-1)
    assert matrix.loc["capacity (Ah)", "remaining cycles"] == pytest.approx(1)
    table, shares, basis = exploration.principal_components(cells)
    assert (basis, shares[0]) == ("discharge curves", pytest.approx(1))
    assert abs(table["pc1"].corr(table["soh"])) == pytest.approx(1)


def test_figures_mark_flags_and_span_the_ages():
    traces = {trace.name: trace for trace in fade.fade_by_cell([make_cell()]).data}
    marked = traces[make_cell().kinds[4]]
    assert (list(marked.x), list(marked.hovertext)) == ([5], ["cycle 5: 0.965 Ah. stub"])
    first, *_, last = exploration.curves_by_age([make_cell()]).data
    assert (first.name, last.name) == ("cycle 2", "cycle 30")
    assert (last.x[-1], last.y[-1]) == pytest.approx((0.715, 3.0))


def test_outliers_do_not_set_the_axes():
    spiked = fading_cell("spiked")
    spiked.cycles.loc[[0, 50, 70], "discharge_capacity_ah"] = 2.0, 0.01, 48.0
    wrong_nominal = replace(fading_cell("wrong"), nominal_capacity_ah=0.3)
    overview = fade.fade_overview([spiked, fading_cell("plain"), wrong_nominal])
    assert overview.layout.yaxis.range == pytest.approx((0.78, 1.0), abs=0.015)
    drawn = np.concatenate([trace.y for trace in fade.fade_by_cell([spiked]).data])
    assert 0.7 < drawn.min() < drawn.max() < 1.1


def test_the_overview_of_many_cells_has_a_key_and_the_threshold():
    cells = [fading_cell(str(life), life, cycles=145) for life in range(50, 170, 10)]
    figure = fade.fade_overview(cells)
    names = [trace.name for trace in figure.data]
    assert (names[0], names[-2]) == ("life 50 to 60 (2 cells)", "not ended (2 cells)")
    assert [(line.y0, line.name) for line in figure.layout.shapes] == [(0.8, "threshold, 80%")]


def test_a_rare_doubt_stands_before_a_note_that_every_cell_has(tmp_path):
    usual = "No nominal capacity was given: assumed {} Ah, that of cycle ({})."
    cells = [make_cell(f"c{n}", notes=(usual.format(1 + n / 100, n),)) for n in range(30)]
    cells[20] = replace(cells[20], notes=(*cells[20].notes, "1 row was left out."))
    cells[25] = replace(cells[25], notes=(*cells[25].notes, "12 rows were left out."))
    rare, common = kinds_of_notes(cells)
    assert rare == ("1 row was left out.", ["c20", "c25"])
    assert len(common.cell_ids) == 30
    shown, folded = page(tmp_path, cells).split("<details>", 1)
    assert shown.count("No nominal capacity was given") == 1
    assert "assumed 1.29 Ah" in folded
