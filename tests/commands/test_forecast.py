"""`rul forecast`, as a user runs it."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from rul.cells.tables import write_cycle_tables
from tests.cell_makers import fading_cell
from tests.command_line import rul_command

GUIDE = Path(__file__).parents[2] / "docs" / "guides" / "running-test.md"
MARKUP = "=1+1<img src=x onerror=alert(1)></script>"


def rack(folder, designs=("A", "B"), more=()):
    """Three cells a design at cycle 250. The first design's have ended, near cycle 200."""
    cells = [
        fading_cell(f"{at}-{n}", life + 10 * n, cycles=250, metadata={"design": design})
        for at, (design, life) in enumerate(zip(designs, (190, 500), strict=True))
        for n in range(3)
    ]
    write_cycle_tables([*cells, *more], folder)
    return folder


def table(folder, name):
    return pd.read_csv(folder / f"{name}.csv")


def text_of(folder):
    return re.sub(r"(?s)<script.*?</script>", "", (folder / "report.html").read_text())


def test_the_guide_runs_as_written_and_comes_to_its_decision(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in re.findall(r"(?s)```(\w+)\n(.*?)```", GUIDE.read_text()):
        if language == "python":
            exec(code, names)
        else:
            assert rul_command(*shlex.split(code)[1:]) == 0
    printed = capsys.readouterr().out
    assert re.search(r"The rack should be free by 202\d-\d\d-\d\d", printed)
    pair = table(tmp_path / "answer", "differences").iloc[0]
    assert pair["longer"] == "B"
    assert pair["ratio_low"] < 850 / 500 < pair["ratio_high"]
    page = text_of(tmp_path / "answer")
    order = [pair["verdict"], 'class="figure', "Each cell", "What was assumed", "How far off"]
    assert sorted(order, key=page.index) == order
    assert "Simulated data" in page


def test_every_output_names_the_weights_and_keeps_group_names_as_text(tmp_path, capsys):
    out = tmp_path / "out"
    cells = rack(tmp_path / "in", (MARKUP, "B"), [fading_cell("loose", 400, cycles=250)])
    assert rul_command("forecast", cells, "--by", "Design", "--out", out) == 0
    tables = {name: table(out, name) for name in ("predictions", "soh", "groups", "differences")}
    (version,) = {version for rows in tables.values() for version in rows["weights"]}
    page, printed = text_of(out), capsys.readouterr().out
    assert f"Weights: version {version}" in page
    assert f"Weights: version {version}" in printed
    assert tables["groups"].iloc[0, :4].tolist() == [f"'{MARKUP}", 3, 3, 200]
    assert tables["differences"].iloc[0, :2].tolist() == [f"'{MARKUP}", "B"]
    assert "<img src=x" not in (out / "report.html").read_text().replace("\\u003c", "<")
    assert "ended at 190" in page
    assert "0-0: ended at cycle 190" in printed
    assert "1 cell has no design and no part in the groups: loose." in page


def test_an_earlier_forecasts_groups_go_but_a_users_own_file_stays(tmp_path):
    cells, out = rack(tmp_path / "in"), tmp_path / "out"
    assert rul_command("forecast", cells, "--by", "design", "--out", out) == 0
    (out / "groups.csv").write_text("cell,design\n")
    assert rul_command("forecast", cells, "--out", out) == 0
    assert not (out / "differences.csv").exists()
    assert (out / "groups.csv").read_text() == "cell,design\n"


def test_a_cell_without_a_forecast_is_named_and_the_others_are_answered(tmp_path, capsys):
    late = fading_cell("late", 900, cycles=400, metadata={"design": "B"})
    late.cycles["cycle"] += 300
    words = rack(tmp_path / "in", more=[late]), "--by", "design", "--at-cycle", 150
    assert rul_command("forecast", *words, "--out", tmp_path / "out") == 1
    assert "late" in capsys.readouterr().err
    assert table(tmp_path / "out", "predictions")["cycle"].tolist() == [150] * 6
    assert "The groups lack 1 cell without a forecast: late (B)." in text_of(tmp_path / "out")


@pytest.mark.parametrize("lives", [[100], [100, 120]])
def test_cells_that_have_all_ended_have_a_page(tmp_path, lives):
    cells = [fading_cell(str(life), life, metadata={"design": "A"}) for life in lives]
    write_cycle_tables(cells, tmp_path / "in")
    assert rul_command("forecast", tmp_path / "in", "--by", "design", "--out", tmp_path / "o") == 0
    assert "There is one group" in text_of(tmp_path / "o")
    assert table(tmp_path / "o", "differences").empty


def test_an_unknown_column_gets_one_message_and_nothing_is_written(tmp_path, capsys):
    words = rack(tmp_path / "in"), "--by", "desing", "--out", tmp_path / "out"
    assert rul_command("forecast", *words) == 1
    assert "Did you mean 'design'?" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_it_needs_neither_torch_nor_lightning(tmp_path):
    script = "import sys; from rul.cli import main; assert main(sys.argv[1:]) == 0;"
    script += "assert not {'torch', 'lightning'} & set(sys.modules)"
    words = ["forecast", rack(tmp_path / "in"), "--by", "design", "--out", tmp_path / "out"]
    subprocess.run([sys.executable, "-c", script, *words], check=True, timeout=200)
