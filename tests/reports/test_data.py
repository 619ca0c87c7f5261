import numpy as np
import pandas as pd
import pytest

from rul.readers.discovery.paths import Skipped
from rul.reports.data import write_data_report
from rul.reports.figures import exploration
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
        "1 cell(s) hold simulated",
        "1 input(s) could not be read",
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
    traces = {trace.name: trace for trace in exploration.fade_by_cell([make_cell()]).data}
    assert (list(traces["flagged"].x), list(traces["flagged"].hovertext)) == ([5], ["stub"])
    first, *_, last = exploration.curves_by_age([make_cell()]).data
    assert (first.name, last.name) == ("cycle 2", "cycle 30")
    assert (last.x[-1], last.y[-1]) == pytest.approx((0.715, 3.0))
