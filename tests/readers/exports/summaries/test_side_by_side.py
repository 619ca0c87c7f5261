import numpy as np
import pandas as pd
import pytest

from rul import RulError, read_cells
from tests.readers.exports.records import notes
from tests.readers.exports.summaries.tables import (
    CHARGES,
    COUNT,
    CYCLES,
    EFFICIENCIES,
    FADES,
    NAMES,
    RETENTIONS,
    fades_of,
    in_blocks,
    side_by_side,
    write,
)

GAP = []
ORIGIN_UNIT = r"mAh g\+(-1)"
MEAN, SD = np.mean(FADES, axis=0).round(3), np.std(FADES, axis=0).round(3)
ALL = "|".join(NAMES)


def each(text, glue="|"):
    return glue.join(text.replace("@", name) for name in NAMES)


@pytest.fixture(params=["csv", "xlsx"])
def read(request, tmp_path):
    def read(header, *columns, **options):
        path = write(tmp_path / f"fade.{request.param}", Sheet1=side_by_side(header, *columns))
        return read_cells(path, **options)

    return read


BLOCKS = in_blocks(CYCLES, FADES, EFFICIENCIES, GAP)
LAYOUTS = [
    (f"Cycle|{each('@ (mAh/g)')}", CYCLES, *FADES),
    (f"Cycle|{each('Specific capacity_@ (mA h g−1)')}", CYCLES, *FADES),
    (f"Cycle|{each('Capacity retention (%) - @')}", CYCLES, *RETENTIONS),
    (f"Cycle|{each('SOH @')}", CYCLES, *RETENTIONS),
    (f"Cycle|{each('@ (%)')}|CE (%)", CYCLES, *RETENTIONS, EFFICIENCIES[0]),
    (f"循环序号|{each('@ 放电比容量|@ 库仑效率')}", CYCLES, *in_blocks(FADES, EFFICIENCIES)),
    (f"Cycle|{each('@ Chg (mAh)|@ DChg (mAh)')}", CYCLES, *in_blocks(CHARGES, FADES)),
    (f"Cycle|{each('Qc_@|Qd_@')}", CYCLES, *in_blocks(CHARGES, FADES)),
    (f"Cycle|{each('@ capacity|@ retention')}", CYCLES, *in_blocks(FADES, RETENTIONS)),
    (f"Cycle|{each('@ capacity')}|Mean capacity|Std. dev.", CYCLES, *FADES, MEAN, SD),
    (each("Cycle_@|Capacity_@"), *in_blocks(CYCLES, FADES)),
    (each("Capacity @ (mAh)"), *FADES),
    (f"|{each('Capacity @ (mAh)')}", range(COUNT), *FADES),
    # Names above the blocks, beside them, or in the header's first column.
    (f"{each('@|||')} / {each('Cycle|Capacity (mAh/g)|CE (%)|')}", *BLOCKS),
    (f"{each('||@|')} / {each('Cycle|Capacity (mAh/g)|CE (%)|')}", *BLOCKS),
    (f"Fig. 3 / {each('@|||')} /  / {each('Cycle No.|Areal capacity (mAh cm-2)|CE|')}", *BLOCKS),
    (f"{each('@|')} / {each('Cycle|Retention (%)')}", *in_blocks(CYCLES, RETENTIONS)),
    (f"{each('@|')} / {each('SOH|Cycle')}", *in_blocks(RETENTIONS, CYCLES)),
    (f"{each('@|')} / {each('1.2|')} / {each('Cycle|SOH')}", *in_blocks(CYCLES, RETENTIONS)),
    (f"{each('@|')} / {each('X|Y')}", *in_blocks(CYCLES, FADES)),
    (each("@|Cycle|Capacity"), *in_blocks(GAP, CYCLES, FADES)),
    (each("|Cycle|Capacity"), *in_blocks([[name] for name in NAMES], CYCLES, FADES)),
    (each("Sample|Cycle|Capacity"), *in_blocks([[n] * COUNT for n in NAMES], CYCLES, FADES)),
    (
        f"{each('@|||')} / {each('Cycle|Capacity|Capacity|Efficiency')}",
        *in_blocks(CYCLES, CHARGES, FADES, EFFICIENCIES),
    ),
    # Headers of two rows with merged fields.
    (f"Cycle|{each('@|')} / |{each('Charge|Discharge')}", CYCLES, *in_blocks(CHARGES, FADES)),
    (f"|{each('@|')} / Cycle|{each('Capacity|CE')}", CYCLES, *in_blocks(FADES, EFFICIENCIES)),
    (f"Cycle|{each('@|')} / |{each('mAh/g|CE')}", CYCLES, *in_blocks(FADES, EFFICIENCIES)),
    (f"Cycle|Capacity (mAh/g)|||Efficiency (%) / |{ALL}|{ALL}", CYCLES, *FADES, *EFFICIENCIES),
    (f"|Efficiency|||Specific capacity / Cycle|{ALL}|{ALL}", CYCLES, *EFFICIENCIES, *FADES),
    (f"|Charge|||Discharge / Cycle|{ALL}|{ALL}", CYCLES, *CHARGES, *FADES),
    # Origin's long names, units and comments.
    (f"Cycle|{each('Capacity')} / |{each(ORIGIN_UNIT)} / |{ALL}", CYCLES, *FADES),
    (f"Cycle|{ALL} / n|{each('mAh/g')}", CYCLES, *FADES),
    (
        f"|A(X)|B(Y)|C(Y)|D(Y) / Long Name|Cycle number|{each('Specific capacity')}"
        f" / Units||{each('mAh g-1')} / Comments||{ALL} / F(x)=",
        CYCLES,
        CYCLES,
        *FADES,
    ),
    (
        f"{each('Cycle|Capacity|Efficiency|')} / {each('|mAh/g|%|')} / {each('@|@|@|')}",
        *BLOCKS,
    ),
]


@pytest.mark.parametrize("layout", LAYOUTS, ids=lambda layout: layout[0][:60])
def test_three_cells_in_any_layout(read, layout):
    cells = read(*layout)
    assert fades_of(cells) == {name: at for at, name in enumerate(NAMES)}
    assert all(cell.cycle_numbers.tolist() == CYCLES for cell in cells)
    if "mAh" in layout[0]:
        assert cells[1].capacity_ah == pytest.approx(FADES[1] / 1000)


@pytest.mark.parametrize(
    ("layout", "names"),
    [
        (("Cycle|A|B|C|Average|SE|n", CYCLES, *FADES, MEAN, SD, [3] * COUNT), "A,B,C"),
        (("Cycle|A|B|C|A|B|C", CYCLES, *FADES, *EFFICIENCIES), "A,B,C"),
        (("Cycle|A||B||C|", CYCLES, *in_blocks(FADES, EFFICIENCIES)), "A,B,C"),
        (("Cycle|T1|T2|T3|pressure", CYCLES, *FADES, [150] * COUNT), "T1,T2,T3"),
        (("Cycle|0.5C|1C|2C", CYCLES, *FADES), "0.5C,1C,2C"),
        (("Cycle|Capacity|| / |25|35|45", CYCLES, *FADES), "25,35,45"),
        (("Cycle|Capacity|Capacity|Capacity / |A|B|C", CYCLES, *FADES), "A,B,C"),
        (("Cycle|Q|Q|Q / |mAh|mAh|mAh / |0.5C|1C|2C", CYCLES, *FADES), "0.5C,1C,2C"),
        (
            ("Cycle|Fast charge|Slow charge|Ce-doped", CYCLES, *FADES),
            "Fast charge,Slow charge,Ce-doped",
        ),
        (("Cycle|Capacity|Capacity.1|Capacity.2", CYCLES, *FADES), "column 2,column 3,column 4"),
        (("Cycle|Capacity|Capacity 2|Capacity 3", CYCLES, *FADES), "column 2,2,3"),
        (("Cycle|Cell 1|Cell 2|Cell 3|Delta", CYCLES, *FADES, SD), "Cell 1,Cell 2,Cell 3"),
        (("B0005|B0006|B0007", *FADES), "B0005,B0006,B0007"),
        (("Bare|Coated|Doped", *FADES), "Bare,Coated,Doped"),
        (("Cycle|1-C|1-D|2-C|2-D|3-C|3-D", CYCLES, *in_blocks(CHARGES, FADES)), "1-D,2-D,3-D"),
        (("Cycle|A|B|C", CYCLES, *([f"{soh}%" for soh in own] for own in RETENTIONS)), "A,B,C"),
        (("Cycle|A|B|C|A fitted", CYCLES, *FADES, MEAN), "A,B,C"),
        (("Fig. 4: Cycle life and Coulombic efficiency / Cycle|A|B|C", CYCLES, *FADES), "A,B,C"),
        (("|cold||hot / Cycle|1|2|1", CYCLES, *FADES), "cold 1,cold 2,hot 1"),
    ],
    ids=lambda value: value if isinstance(value, str) else value[0],
)
def test_names_that_say_little(read, layout, names):
    assert fades_of(read(*layout)) == {name: at for at, name in enumerate(names.split(","))}


@pytest.mark.parametrize(
    "header",
    [
        "Charge|Discharge",
        "C|D",
        "Delithiation (mAh/g)|Lithiation (mAh/g)",
        "Charge specific capacity (mAh g⁻¹)|Discharge specific capacity (mAh g⁻¹)",
        "Specific charge capacity / mA·h·g-1|Specific discharge capacity / mA·h·g-1",
        "Chg. Spec. Cap.(mAh/g)|DChg. Spec. Cap.(mAh/g)",
        "RCap_Chg|RCap_DChg",
        "SpeCapC|SpeCapD",
        "충전용량(mAh/g)|방전용량(mAh/g)",
        "Specific_Capacity-Chg(mAh/g)|Specific_Capacity-DChg(mAh/g)",
        "充电比容量/mAh/g|放电比容量/mAh/g",
        "充电比容量(mAh/g)|放电比容量\uff08mAh/g\uff09",
        "Q charge (mAh/gS)|Q discharge (mAh/gS)",
        "charge_mah_g|discharge_mah_g",
        "LFP-charge|LFP-discharge",
    ],
)
def test_charge_and_discharge_are_one_cell(tmp_path, header):
    rows = side_by_side("Cycle||", CYCLES, CHARGES[0], FADES[0], EFFICIENCIES[0])
    rows[0] = ["Cycle", *header.split("|"), "Eff."]
    (cell,) = read_cells(write(tmp_path / "fade.csv", rows=rows))
    is_specific = header not in ("Charge|Discharge", "C|D", "LFP-charge|LFP-discharge")
    assert cell.capacity_ah == pytest.approx(FADES[0] / (1000 if is_specific else 1))


def test_a_charge_and_discharge_under_unknown_words_get_a_remedy_that_works(read):
    layout = ("Cycle|Plating (mAh)|Stripping (mAh)", CYCLES, FADES[0] / 0.99, FADES[0])
    assert '--column "capacity=Stripping (mAh)"' in notes(read(*layout)[0])
    (cell,) = read(*layout, columns={"capacity": "Stripping (mAh)"})
    assert cell.capacity_ah == pytest.approx(FADES[0] / 1000)
    assert "--column" not in notes(read(layout[0], CYCLES, *FADES[:2])[0])


@pytest.mark.parametrize("share", ["%", " wt%", " wt. %", "vol%", " mol %", " at%"])
def test_a_concentration_in_a_cells_name_is_no_unit(read, share):
    names = [f"{amount}{share} FEC" for amount in (0, 2, 5)]
    cells = read("|".join(["Cycle", *names]), CYCLES, *FADES)
    assert [cell.cell_id for cell in cells] == names
    assert cells[0].capacity_ah == pytest.approx(FADES[0])


def test_what_is_left_out_is_named_and_can_be_chosen(read):
    layout = ("Cycle|Capacity C/20|Capacity 1C|CE|CE|D4", CYCLES, *FADES[:2], *EFFICIENCIES[:2])
    (cell,) = read(*layout)
    assert "left out: Capacity 1C, CE [#4], CE [#5]." in notes(cell)
    cells = read(*layout, columns={"capacity": "Capacity C/20,#3"})
    assert fades_of(cells) == {"C/20": 0, "1C": 1}


def test_columns_of_unlike_size_are_refused_until_they_are_named(read):
    layout = ("Cycle|foo|bar|baz", CYCLES, FADES[0], FADES[1] / 10, SD)
    with pytest.raises(RulError, match="--column capacity=HEADER"):
        read(*layout)
    cells = read(*layout, columns={"capacity": "foo,bar"}, units={"capacity": "mAh/g"})
    assert fades_of(cells) == {"foo": 0, "bar": 1}
    assert cells[0].capacity_ah == pytest.approx(FADES[0] / 1000)


def test_an_unknown_column_of_cycles_is_refused_until_it_is_named(read):
    layout = ("N|Cell 1|Cell 2|Cell 3", range(0, 50 * COUNT, 50), *FADES)
    with pytest.raises(RulError, match="'N' counts up"):
        read(*layout)
    assert [cell.cycle_numbers[-1] for cell in read(*layout, columns={"cycle": "N"})] == [1450] * 3


def test_blocks_keep_their_own_cycles_and_conditions(read):
    short, long = read(
        "Cycle|Capacity|pressure_kpa||Cycle|Capacity|pressure_kpa",
        *(CYCLES[:5], FADES[0][:5], [100] * 5, GAP, range(0, 300, 10), FADES[1], [250] * COUNT),
    )
    assert (short.cycle_numbers[-1], long.cycle_numbers[-1]) == (5, 290)
    assert (short.metadata, long.metadata) == ({"pressure_kpa": 100}, {"pressure_kpa": 250})


def test_a_block_of_retention_is_no_second_cell(read):
    (cell,) = read("Cycle|Capacity||Cycle|Retention", CYCLES, FADES[0], GAP, CYCLES, RETENTIONS[0])
    assert cell.capacity_ah == pytest.approx(FADES[0])


def test_a_voltage_curve_beside_the_cycles_is_no_cell(read):
    curve = np.linspace(0, 150, COUNT), np.linspace(4.2, 3, COUNT)
    (cell,) = read("Cycle|Capacity||Capacity|Voltage", CYCLES, FADES[0], GAP, *curve)
    assert cell.capacity_ah == pytest.approx(FADES[0])


def test_a_short_column_may_close_with_a_remark(read):
    cells = read("Cycle|A|B", CYCLES, [*FADES[0][:20], "failed"], FADES[1])
    assert [len(cell) for cell in cells] == [20, COUNT]
    assert "'failed' in line 22" in notes(cells[0])


@pytest.mark.parametrize("header", ["{}", "cycle_{}"])
def test_a_row_a_cell(header):
    frame = pd.DataFrame(FADES, pd.Index(NAMES, name="cell"), [*map(header.format, CYCLES)])
    assert fades_of(read_cells(frame)) == {name: at for at, name in enumerate(NAMES)}
    with pytest.raises(RulError, match="storage"):
        read_cells(frame.set_axis([f"week {week}" for week in CYCLES], axis=1))


def test_no_missing_value_loses_a_cell(tmp_path):
    random = np.random.default_rng(0)
    for _ in range(40):
        count = random.integers(3, 12)
        values = np.array(FADES)[:, :count].astype(object)
        for cell in range(3):
            row = random.choice([0, random.integers(count)])
            values[cell, row] = random.choice(["n/a", "NA", "NaN", "-", "--", "#N/A", "", "null"])
        path = write(tmp_path / "a.csv", rows=side_by_side("cycle|A|B|C", CYCLES[:count], *values))
        assert [len(cell) for cell in read_cells(path)] == [count - 1] * 3


def test_a_cell_without_a_value_is_named(read):
    cells = read("Cycle|A|B|C", CYCLES, *FADES[:2], ["n/a"] * COUNT)
    assert "left out: C." in notes(cells[0])


def test_a_frame_with_two_levels_of_columns():
    frame = pd.concat(
        {
            name: pd.DataFrame({"SOH (%)": soh, "CE (%)": ce}, index=pd.Index(CYCLES, name="cycle"))
            for name, soh, ce in zip("ABC", RETENTIONS, EFFICIENCIES, strict=True)
        },
        axis=1,
    )
    assert fades_of(read_cells(frame)) == {"A": 0, "B": 1, "C": 2}


# A long test with a cycler's scatter, whose first charge includes an irreversible loss.
RANDOM = np.random.default_rng(0)
LONG = np.arange(1, 61)
FIRST, SECOND = ((180 - pace * LONG + RANDOM.normal(0, 0.3, 60)).round(2) for pace in (0.5, 0.3))
EFFICIENCY = np.append(87, RANDOM.normal(99.5, 0.1, 59)).round(2)
FIRST_IN, SECOND_IN = ((100 * own / EFFICIENCY).round(3) for own in (FIRST, SECOND))
FADING = EFFICIENCY - LONG / 20


@pytest.mark.parametrize(
    ("header", "columns", "expected"),
    [
        ("Capacity (mAh)|Capacity (mAh)", [FIRST_IN, FIRST], [FIRST]),
        ("Capacity (mAh)|Capacity (mAh)", [FIRST, (1.003 * FIRST).round(2)], [FIRST]),
        ("Capacity (mAh)|Cycle|Capacity (mAh)", [FIRST_IN, LONG, FIRST], [FIRST]),
        ("C (mAh)|D (mAh)", [FIRST_IN, FIRST], [FIRST]),
        ("Q in (mAh)|Q out (mAh)", [FIRST_IN, FIRST], [FIRST]),
        ("Laden (mAh)|Entladen (mAh)", [FIRST_IN, FIRST], [FIRST]),
        (
            "NCM|NCM|NCM|LFP|LFP|LFP",
            [FIRST_IN, FIRST, EFFICIENCY, SECOND_IN, SECOND, EFFICIENCY],
            [FIRST, SECOND],
        ),
        ("Cu|Cu|Ag|Ag", [FIRST, FADING, SECOND, FADING], [FIRST, SECOND]),
        ("Old||New|", [FIRST, SECOND, SECOND[::-1], FIRST], [FIRST, SECOND, SECOND[::-1], FIRST]),
        ("Old||New|", [FIRST, FIRST / 50, SECOND, SECOND / 50], [FIRST, SECOND]),
        ("Bare|Se-doped|Mean", [FIRST, SECOND, (FIRST + SECOND) / 2], [FIRST, SECOND]),
        ("Capacity (mAh)", [[f"{value} ± 1.2" for value in FIRST]], [FIRST]),
        ("A (mAh)|B (mAh)", [FIRST, [*SECOND[:30], *["failed"] * 30]], [FIRST, SECOND[:30]]),
    ],
)
def test_values_tell_what_headers_do_not(read, header, columns, expected):
    cells = read(f"Cycle|{header}", LONG, *columns, units={"capacity": "mAh"})
    assert [(1000 * cell.capacity_ah).round(2).tolist() for cell in cells] == [
        own.tolist() for own in expected
    ]


def test_two_like_cells_under_one_header_stay_two_and_the_remedy_picks_one(read):
    twin = (180.5 - 0.505 * LONG + np.random.default_rng(1).normal(0, 0.3, 60)).round(2)
    table = ("Cycle|Capacity (mAh)|Capacity (mAh)", LONG, FIRST, twin)
    cells = read(*table)
    assert len(cells) == 2
    assert '--column "capacity=#3"' in " ".join(cells[0].notes)
    (cell,) = read(*table, columns={"capacity": "#3"})
    assert 1000 * cell.capacity_ah == pytest.approx(twin)
