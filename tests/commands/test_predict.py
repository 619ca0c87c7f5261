"""`rul predict` and `rul evaluate`, as a user runs them."""

import json
from dataclasses import replace

import pandas as pd
import pytest

import rul
from rul.cells.tables import write_cycle_tables
from rul.readers.datasets.demo import simulate_samples
from rul.runs.run import run as train
from tests.cell_makers import fading_cell
from tests.command_line import rul_command
from tests.small_runs import QUICK, config_of, small_run

ANSWER = ["cell_id", "cycle", "rul_pred", "rul_low", "rul_high", "warning"]


def predictions(folder):
    return pd.read_csv(folder / "predictions.csv")


@pytest.mark.parametrize("model", ["dual_cnn", "fleet"])
def test_at_cycle_equals_the_raw_file_cut_there(trained, model, tmp_path, capsys):
    samples = simulate_samples(3)
    table = pd.DataFrame(
        {
            "Cycle": samples.cycle_index,
            "Time (s)": samples.time_s,
            "Voltage (V)": samples.voltage_v,
            "Current (A)": samples.current_a,
            "Temperature (C)": samples.temperature_c,
            "Internal Resistance (Ohm)": samples.resistance_ohm,
        }
    )
    for name, last_cycle, option in (("whole", 90, ["--at-cycle", 60]), ("cut", 60, [])):
        file = tmp_path / f"{name}, [é]" / "cell.csv"
        file.parent.mkdir()
        table[table["Cycle"] <= last_cycle].to_csv(file, index=False)
        assert (
            rul_command("predict", trained(model)[0], file, "--out", tmp_path / name, *option) == 0
        )
    whole, cut = (tmp_path / name / "predictions.csv" for name in ("whole", "cut"))
    assert whole.read_bytes() == cut.read_bytes()
    row = predictions(tmp_path / "cut").iloc[0]
    line = f"cell at cycle 60: about {row.rul_pred:.0f} cycles left, {row.rul_low:.0f} to "
    assert line in capsys.readouterr().out
    assert "trained on simulated cells" in row.warning


def test_it_repeats_the_training_runs_row_and_so_does_evaluate(trained, tmp_path):
    run, result = trained("dual_cnn")
    write_cycle_tables([replace(cell, split=None) for cell in result.cells], tmp_path / "in")
    assert (
        rul_command("predict", run, tmp_path / "in", "--out", tmp_path / "p", "--at-cycle", 80) == 0
    )
    key = ["cell_id", "cycle"]
    own = predictions(run).query("cycle == 80")[ANSWER].set_index(key).sort_index()
    again = predictions(tmp_path / "p")[ANSWER].set_index(key).sort_index()
    pd.testing.assert_frame_equal(own.iloc[:, :3], again.iloc[:, :3], atol=0.01)

    assert rul_command("evaluate", run, tmp_path / "in", "--out", tmp_path / "e") == 0
    scores = json.loads((tmp_path / "e" / "metrics.json").read_text())
    # The files name no split: the model itself knows which cells it has seen.
    for name in ("test/cells", "test/rul_mae", "test/baseline_rul_mae", "train/rul_mae"):
        assert scores[name] == pytest.approx(result.metrics[name], abs=0.01)


def test_a_short_cell_is_named_and_the_others_are_still_predicted(trained, tmp_path, capsys):
    run, result = trained("dual_cnn")
    long, short = result.cells[:2]
    write_cycle_tables([long.until(50), short.until(7)], tmp_path / "in")
    assert rul_command("predict", run, tmp_path / "in", "--out", tmp_path / "out") == 1
    assert predictions(tmp_path / "out")["cell_id"].tolist() == [long.cell_id]
    message = capsys.readouterr().err
    assert f"{short.cell_id}: its history up to cycle 7 is too short" in message
    assert "needs 20 cycles" in message


@pytest.mark.parametrize(
    ("command", "model", "cause"),
    [
        ("predict", "dual_cnn", "lacks discharge curves"),
        ("evaluate", "mean_life", "nothing to score"),
    ],
)
def test_a_cell_that_cannot_be_served_gets_one_message(
    trained, tmp_path, capsys, command, model, cause
):
    write_cycle_tables([fading_cell(life=900, cycles=150)], tmp_path / "in")
    assert rul_command(command, trained(model)[0], tmp_path / "in", "--out", tmp_path / "out") == 1
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_cells_that_end_before_the_runs_points_are_still_evaluated(trained, tmp_path):
    write_cycle_tables([fading_cell(life=40)], tmp_path / "in")
    assert (
        rul_command("evaluate", trained("mean_life")[0], tmp_path / "in", "--out", tmp_path / "e")
        == 0
    )
    assert predictions(tmp_path / "e")["rul_true"].tolist() == list(range(38, -1, -2))


def test_unknown_cells_marked_for_training_are_scored_with_a_caution(trained, tmp_path, capsys):
    cells = [fading_cell("a", 200, split="train"), fading_cell("b", 210, split="test")]
    write_cycle_tables(cells, tmp_path / "in")
    run = trained("mean_life")[0]
    assert rul_command("evaluate", run, tmp_path / "in", "--out", tmp_path / "e") == 0
    assert set(predictions(tmp_path / "e")["split"]) == {"test"}
    assert "another export of them: a." in " ".join(capsys.readouterr().out.split())


def test_it_predicts_to_the_threshold_that_the_model_was_trained_for(tmp_path, capsys):
    small_run(tmp_path / "run", "model=mean_life", "data.end_of_life_fraction=0.88")
    write_cycle_tables([fading_cell(life=100, cycles=80)], tmp_path / "in")
    words = "predict", tmp_path / "run", tmp_path / "in", "--out", tmp_path / "out"
    assert rul_command(*words) == 0
    assert "at cycle 80: already past its end of life" in capsys.readouterr().out
    assert rul_command(*words, "--end-of-life", 0.8) == 0
    assert "end-of-life fraction is 0.8, outside" in capsys.readouterr().out


def test_it_never_writes_over_a_run(trained, tmp_path, capsys):
    run = trained("mean_life")[0]
    before = (run / "predictions.csv").read_bytes()
    write_cycle_tables([fading_cell()], tmp_path)
    assert rul_command("predict", run, tmp_path, "--out", run) == 1
    assert "holds a training run" in capsys.readouterr().err
    assert (run / "predictions.csv").read_bytes() == before


def test_a_cells_name_stays_text(trained, tmp_path):
    name = "=1+1<img src=x onerror=alert(1)></script>"
    write_cycle_tables([fading_cell(name, cycles=50)], tmp_path / "in")
    assert (
        rul_command("predict", trained("mean_life")[0], tmp_path / "in", "--out", tmp_path / "o")
        == 0
    )
    assert predictions(tmp_path / "o")["cell_id"].tolist() == [f"'{name}"]
    assert "<img src=x" not in (tmp_path / "o" / "report.html").read_text()


@pytest.mark.parametrize("model", ["mean_life", "fleet", "dual_cnn"])
def test_a_model_of_mit_warns_about_a_calce_cell(real_data, tmp_path, model):
    data = ["data=mit", f"data.root={real_data / 'mit_37'}", "data.split.test=[]"]
    train(config_of(tmp_path, f"model={model}", *data, *QUICK))
    cells = rul.read_cells(real_data / "calce" / "CS2_36")
    try:
        warning = rul.load(tmp_path).predict(cells, at_cycle=200)["warning"][0]
    except rul.RulError as refusal:
        assert model == "dual_cnn"
        assert "lacks discharge temperature curves" in str(refusal)
    else:
        assert "voltage range" in warning
        assert "capacity when new" in warning
