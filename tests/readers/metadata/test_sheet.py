import pandas as pd
import pytest

from rul import RulError, read_cells
from rul.readers.discovery.paths import discover
from rul.readers.exports.options import ReadOptions
from rul.readers.metadata.matching import pair_names


@pytest.fixture
def rack(tmp_path):
    """Two cell sizes, of which one is logged as SOH."""
    (tmp_path / "cell_01.csv").write_text("cycle,capacity (Ah),design\n1,2.5,old\n50,1.8,old\n")
    (tmp_path / "cell_02.csv").write_text("cycle,SOH (%)\n1,100\n50,95\n")
    return tmp_path


def with_sheet(rack, text, name="sheet.csv", encoding="utf-8", **options):
    (rack / name).write_text(text.replace(" / ", "\n") + "\n", encoding=encoding)
    return read_cells(rack, cells=rack / name, **options)


@pytest.mark.parametrize(
    "text",
    [
        "cell_id,nominal_capacity_ah,chemistry,temperature_c,Design"
        " / cell_01,2.5,NMC,25,A / cell_02,0.8,LFP,45,B",
        "Rack 4 /  / Design;File;Nennkapazität [mAh];Zellchemie;Temperatur (°C)"
        " / B;data\\cell_02.CSV;800;LFP;45,0 / A;cell_01.csv;2.500,0;NMC;25,0",
        "Cell\tCapacity\tCathode\tTemp\tDesign"
        " / 1\t2.5 Ah\tNMC\t25 °C\tA / 2\t800 mAh\tLFP\t113F\tB",
        "Who,Rated,Chem,T,Design / CELL 1,2500,NMC,25C,A / CELL 2,800,LFP,45C,B",
    ],
)
@pytest.mark.parametrize(("name", "encoding"), [("cells.csv", "utf-8"), ("my.txt", "utf-16")])
def test_sheets_as_people_save_them(rack, text, name, encoding):
    cells = with_sheet(rack, text, name, encoding)
    keys = ("chemistry", "temperature_c", "Design")
    found = [(cell.nominal_capacity_ah, *map(cell.metadata.get, keys)) for cell in cells]
    assert found == [(2.5, "NMC", 25, "A"), (0.8, "LFP", 45, "B")]
    assert cells[1].capacity_ah == pytest.approx([0.8, 0.76])
    assert "design" not in cells[0].metadata
    assert not any("No nominal" in note for cell in cells for note in cell.notes)


def test_a_sheets_values_win_and_the_options_fill_its_gaps(rack):
    text = (
        "cell,nominal (Ah),EOL,cycle life,split,simulated"
        " / cell_01,2.4,70%,,Test,no / cell_02,,,900,,TRUE"
    )
    cells = with_sheet(rack, text, nominal_capacity_ah=3, end_of_life_fraction=0.9)
    assert [
        (c.nominal_capacity_ah, c.end_of_life_fraction, c.end_of_life, c.split, c.simulated)
        for c in cells
    ] == [(2.4, 0.7, None, "test", False), (3, 0.9, 900, None, True)]


def test_a_sheet_of_words_alone_a_frame_and_a_workbook_that_holds_the_cycles_too(rack):
    designs = ["none", "high nickel with more silicon"]
    cells = with_sheet(rack, f"name,additive / cell_01,{designs[0]} / cell_02,{designs[1]}")
    assert [cell.metadata["additive"] for cell in cells] == designs
    sheet = pd.DataFrame({"additive": designs}, index=["x", "y"])
    cycles = pd.DataFrame({"cell": list("xxyy"), "cycle": [1, 2] * 2, "capacity": 1.0})
    with pd.ExcelWriter(rack / "all.xlsx") as book:
        cycles.to_excel(book, sheet_name="fade", index=False)
        sheet.to_excel(book, sheet_name="cells", index_label="cell")
    for cells in (
        read_cells(cycles, cells=sheet),
        read_cells(rack / "all.xlsx", cells=rack / "all.xlsx"),
    ):
        assert [cell.metadata for cell in cells] == [{"additive": text} for text in designs]


def test_what_does_not_match_is_named_but_a_reference_cell_matches(rack):
    (rack / "sheet.csv").write_text("cell,design\ncell_02,B\ncell_09,C\n")
    paths = {"paths": [rack / "cell_01.csv"], "like": [rack / "cell_02.csv"]}
    reading = discover(**paths, options=ReadOptions(), sheet=rack / "sheet.csv")
    assert reading.like[0].metadata["design"] == "B"
    assert [note.split("sheet.csv: ")[1] for note in reading.sheet_notes] == [
        "1 row matches no cell that was read: cell_09.",
        "1 cell has no row: cell_01.",
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("cell,design / x,A", "none of its columns .* such as cell_01, cell_02"),
        ("cell,design / cell_01,A / cell_01,B", "two values of design, in lines 2 and 3"),
        ("cell,nominal / cell_01,big", "'big' in line 2"),
        ("cell,nominal / cell_01,-2", "-2 in line 2"),
        ("cell,EOL threshold / cell_01,800", "800 in line 2"),
        ("cell,design", "no table with a row a cell"),
    ],
)
def test_a_faulty_sheet_is_refused(rack, text, message):
    with pytest.raises(RulError, match=rf"sheet\.csv.*{message}"):
        with_sheet(rack, text)


def test_names_pair_only_where_there_is_no_doubt():
    cell_ids = ["1-11", "11-1", "x/A", "y/A", "B_cycle_data", "c", "C"]
    assert pair_names(cell_ids, ["11_1", "01_11", "A", "b", "C"]) == {0: 1, 1: 0, 4: 3, 6: 4}
