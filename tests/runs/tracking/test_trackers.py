import json
from dataclasses import replace

import pandas as pd
import pytest
import wandb
from click.testing import CliRunner
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from wandb.cli import cli as wandb_cli

from rul.cells.tables import write_cycle_tables
from rul.fitting.fitter import Fitter
from rul.fitting.stage import Stage
from rul.fitting.trainer_settings import TrainerSettings
from rul.readers.datasets.demo import simulate_cells
from rul.runs.run import run as carry_out
from rul.runs.tracking.opening import open_tracker
from rul.runs.tracking.wandb_tracker import WandbTracker
from tests.fitting import lines
from tests.fitting.lines import fit_line
from tests.fitting.parts.own_parts import LoggingStage
from tests.interruptions import (
    TINY,
    before_each_step,
    linux_only,
    one_thread_and_no_report,  # noqa: F401
    train,
)
from tests.runs.tracking.wandb_records import recorded, wandb_server
from tests.small_runs import MODELS, config_of

QUICK = (*TINY, "trainer.max_epochs=2")


@pytest.fixture(autouse=True)
def own_wandb_session():
    """W&B reads its environment once a session."""
    wandb.teardown()
    yield
    wandb.teardown()


def wandb_runs(folder, pattern="offline-run-*"):
    wandb.teardown()
    return [recorded(path) for path in sorted(folder.glob(f"**/{pattern}/*.wandb"))]


def curve(rows, name):
    return [(row["curves/epoch"], row[f"curves/{name}"]) for row in rows if "curves/epoch" in row]


def interrupt_at(epoch):
    def action(_, now, index):
        if now == epoch:
            raise KeyboardInterrupt

    return before_each_step(action)


def test_without_a_login_each_seed_is_one_closed_offline_run(tmp_path, monkeypatch, capsys):
    for name in ("WANDB_MODE", "WANDB_API_KEY", "WANDB_IDENTITY_TOKEN_FILE", "NETRC"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("HOME", str(tmp_path))
    folder = tmp_path / "study"
    words = ["logger=wandb", "repeat.seeds=[3,4]", "callbacks.gradient_histograms=true"]
    with wandb_server() as (address, histories):
        monkeypatch.setenv("WANDB_BASE_URL", address)
        assert train(*QUICK, *words, "logger.tags=[mine]", f"output_dir={folder}") == 0
    assert histories == {}
    assert capsys.readouterr().err.count("wandb sync") == 2

    runs = wandb_runs(folder)
    assert [run.config["seed"] for run in runs] == [3, 4]
    assert runs[0].run.run_id != runs[1].run.run_id
    for run in runs:
        own = folder / "repeats" / run.run.display_name
        assert (run.run.run_group, run.exit_codes) == ("study", [0])
        assert list(run.run.tags) == ["dual_cnn", "demo", "simulated", "mine"]
        history = pd.read_csv(own / "history.csv")
        assert dict(curve(run.rows, "val_loss")) == pytest.approx(
            dict(zip(history["epoch"], history["val_loss"], strict=True))
        )
        assert any("_gradients/" in key for key in run.rows[0])
        metrics = json.loads((own / "metrics.json").read_text())
        assert {key: run.rows[-2][key] for key in metrics} == metrics
        assert any(key.startswith("predictions") for key in run.rows[-1])
        (model,) = [artifact for artifact in run.artifacts if artifact.type == "model"]
        saved = {path.name for path in (own / "model").iterdir()}
        assert {entry.path for entry in model.manifest.contents} == saved


@linux_only
def test_each_trial_is_one_run_with_the_metric_names_of_any_model(tmp_path):
    words = ["sweep=progressive_lstm", "sweep.n_trials=2", "model.max_examples=100"]
    words += ["logger.name=search"]
    assert (
        train(*TINY, *words, "trainer.max_epochs=1", "logger=wandb", f"output_dir={tmp_path}") == 0
    )
    runs, table = wandb_runs(tmp_path), pd.read_csv(tmp_path / "trials.csv")
    assert [run.run.display_name for run in runs] == ["search trial0", "search trial1"]
    for run, value in zip(runs, table["value"], strict=True):
        assert (run.run.run_group, run.run.job_type) == (tmp_path.name, "trial")
        assert run.exit_codes == [0]
        assert [epoch for epoch, _ in curve(run.rows, "val_score")] == [1, 2, 3, 4]
        logged = {key: value for row in run.rows for key, value in row.items()}
        assert logged["val/rul_mae"] == pytest.approx(value)
        assert not any("test" in key for key in logged)


def interrupted_and_resumed(config, monkeypatch):
    """Three epochs are logged before the interruption, but the checkpoint holds only the first."""

    def attempt():
        with open_tracker(config) as tracker:
            fitter = Fitter(0, TrainerSettings(log_every_n_steps=1), config.folder, 1e9, [tracker])
            fit_line(fitter, max_epochs=5)
        return [(row["epoch"], row["val_loss"]) for row in fitter.history]

    monkeypatch.setattr(lines, "LineStage", LoggingStage)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Stage, "training_step", interrupt_at(4))
        attempt()
    wandb.teardown()
    return attempt()


def test_a_resumed_offline_run_is_recorded_whole_under_its_id(tmp_path, monkeypatch):
    history = interrupted_and_resumed(config_of(tmp_path, "logger=wandb"), monkeypatch)
    (cut,), (resumed,) = wandb_runs(tmp_path, "interrupted-*"), wandb_runs(tmp_path)
    assert (cut.exit_codes, resumed.exit_codes) == ([1], [0])
    assert cut.run.run_id == resumed.run.run_id
    assert curve(resumed.rows, "val_loss") == history


def test_a_resumed_online_run_holds_each_epoch_once(tmp_path, monkeypatch):
    with wandb_server() as (address, histories):
        monkeypatch.setenv("WANDB_BASE_URL", address)
        monkeypatch.setenv("WANDB_MODE", "online")
        monkeypatch.setenv("WANDB_API_KEY", "0" * 40)
        history = interrupted_and_resumed(config_of(tmp_path, "logger=wandb"), monkeypatch)
        wandb.teardown()
    (rows,) = (list(map(json.loads, sent)) for sent in histories.values())
    assert curve(rows, "val_loss") == history
    assert [row["line_steps/step"] for row in rows if "line_steps/step" in row] == list(range(10))


@pytest.fixture
def new_user(tmp_path, monkeypatch):
    """Runs `wandb WORDS` for someone who has never logged in."""
    for name in ("WANDB_MODE", "WANDB_API_KEY", "WANDB_IDENTITY_TOKEN_FILE", "WANDB_BASE_URL"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    monkeypatch.setenv("WANDB_CONFIG_DIR", str(tmp_path / "settings"))
    monkeypatch.chdir(tmp_path)

    def wandb_command(*words):
        done = CliRunner().invoke(wandb_cli.cli, words)
        assert done.exit_code == 0, done.output
        wandb.teardown()

    return wandb_command


def test_a_login_to_another_host_is_seen_and_wandb_offline_is_obeyed(
    tmp_path, new_user, monkeypatch
):
    with wandb_server() as (address, histories):
        with monkeypatch.context() as patch:
            patch.setenv("WANDB_BASE_URL", address)
            new_user("login", "--host", address, "0" * 40)
        assert address in (tmp_path / "settings" / "settings").read_text()
        for name in ("online", "offline"):
            with open_tracker(config_of(tmp_path / name, "logger=wandb")) as tracker:
                tracker.log_scores({name: 1})
            wandb.teardown()
            new_user("offline")
    ((row,),) = histories.values()
    assert "online" in json.loads(row)
    (offline,) = wandb_runs(tmp_path)
    assert "offline" in offline.rows[0]


@pytest.fixture(scope="module")
def four_splits(tmp_path_factory):
    splits = ("train", "train", "train", "val", "primary_test", "secondary_test")
    cells = [replace(c, split=s) for c, s in zip(simulate_cells(n_cells=6), splits, strict=True)]
    folder = tmp_path_factory.mktemp("cells")
    write_cycle_tables(cells, folder)
    return folder


def test_every_model_reaches_every_logger_on_four_splits(four_splits, tmp_path):
    words = [
        *("data=custom", f"data.root={four_splits}", "intervals.min_cells=0"),
        *("trainer.max_epochs=1", "trainer.limit_train_batches=1", "callbacks.progress_bar=false"),
        *("logger=[wandb,tensorboard,csv]", "logger.project=cells"),
        "+logger.table._target_=lightning.pytorch.loggers.CSVLogger",
    ]
    for model in MODELS:
        carry_out(config_of(tmp_path / model, f"model={model}", *words))
    counts = []
    for model in MODELS:
        folder = tmp_path / model
        metrics = json.loads((folder / "metrics.json").read_text())
        (recording,) = wandb_runs(folder)
        events = EventAccumulator(str(folder / "tensorboard")).Reload()
        table = pd.read_csv(folder / "lightning_logs" / "version_0" / "metrics.csv")
        for logged in (
            {name: value for row in recording.rows for name, value in row.items()},
            {name: events.Scalars(name)[-1].value for name in events.Tags()["scalars"]},
            table.ffill().iloc[-1].to_dict(),
        ):
            assert {name: logged[name] for name in metrics} == pytest.approx(metrics, rel=1e-5)
            assert ("curves/train_loss" in logged) == (folder / "history.csv").exists()
        (artifact,) = [one for one in recording.artifacts if one.type == "model"]
        assert any(name.startswith("secondary_test/") for name in json.loads(artifact.metadata))
        assert (recording.run.project, recording.exit_codes) == ("cells", [0])
        counts.append(len(metrics))
    assert max(counts) > 100


def test_the_scores_are_printed_before_the_upload(tmp_path, monkeypatch, capsys):
    printed = []
    monkeypatch.setattr(
        wandb.Artifact, "add_dir", lambda *_: printed.append(capsys.readouterr().out)
    )
    assert train(*QUICK, "model=mean_life", "logger=wandb", f"output_dir={tmp_path}") == 0
    assert "RUL error in cycles" in printed[0]


def test_a_bad_project_name_is_refused_before_the_data_is_read(tmp_path, capsys):
    words = ["data=custom", "logger=wandb", "logger.project=lab/cells"]
    assert train(*words, f"output_dir={tmp_path / 'run'}") == 1
    (message,) = capsys.readouterr().err.splitlines()
    assert "logger.project: Invalid project name 'lab/cells'" in message
    assert not (tmp_path / "run").exists()


def test_the_logger_section_may_itself_be_a_target(tmp_path):
    words = ["logger._target_=lightning.pytorch.loggers.CSVLogger", "logger.name=mine"]
    words += ["logger.version=7", "model=mean_life"]
    assert train(*QUICK, *words, f"output_dir={tmp_path}") == 0
    assert "test/rul_mae" in pd.read_csv(tmp_path / "mine" / "version_7" / "metrics.csv")


def test_tensorboard_gets_curves_gradients_and_scores(tmp_path):
    words = ["logger=tensorboard", "callbacks.gradient_histograms=true"]
    assert train(*QUICK, *words, "callbacks.best_epoch_page=true", f"output_dir={tmp_path}") == 0
    events = EventAccumulator(str(tmp_path / "tensorboard")).Reload()
    losses = [event.value for event in events.Scalars("curves/train_loss")]
    assert losses == pytest.approx(list(pd.read_csv(tmp_path / "history.csv")["train_loss"]))
    mae = json.loads((tmp_path / "metrics.json").read_text())["test/rul_mae"]
    assert events.Scalars("test/rul_mae")[0].value == pytest.approx(mae)
    assert "dual_cnn_gradients/output.weight" in events.Tags()["histograms"]
    assert "the best so far" in (tmp_path / "best_epoch.html").read_text()


@pytest.mark.parametrize(
    ("words", "names"),
    [
        (["logger.name=first try"], ["first try"]),
        (["logger.name=7", "repeat.seeds=[1]"], ["7 seed1"]),
        (
            ["-m", "seed=3,4", "intervals.level=0.8,0.9"],
            [
                f"{job}_mean_life_demo_seed{3 + job // 2} intervals.level={0.8 + job % 2 / 10:g}"
                for job in range(4)
            ],
        ),
        (["-m", "seed=3,4", "logger.name=mine"], ["mine seed=3", "mine seed=4"]),
        (["-m", "seed=3,4", "logger.name=s${seed}"], ["s3", "s4"]),
    ],
)
def test_a_runs_name_is_the_users_and_says_what_was_swept(tmp_path, monkeypatch, words, names):
    monkeypatch.setattr(WandbTracker, "log_result", lambda *_: None)
    assert train(*QUICK, "model=mean_life", "logger=wandb", *words, f"output_dir={tmp_path}") == 0
    assert [run.run.display_name for run in wandb_runs(tmp_path)] == names


def test_a_named_run_resumes_under_its_name_or_a_new_one(tmp_path):
    words = [*QUICK, "model=mean_life", "logger=[wandb,csv]", "logger.name=mine"]
    assert train(*words, f"output_dir={tmp_path}") == 0
    for more, name in (([], "mine"), (["logger.name=other"], "other")):
        (tmp_path / "metrics.json").unlink()
        assert train(f"resume={tmp_path}", *more) == 0
        assert [run.run.display_name for run in wandb_runs(tmp_path)] == [name]


def test_a_name_without_wandb_is_refused(tmp_path, capsys):
    assert train("logger.name=wanb", f"output_dir={tmp_path}") == 1
    assert "add logger=wandb" in capsys.readouterr().err
