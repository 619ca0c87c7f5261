import json
import os
import signal
import subprocess
import sys
import uuid

import pandas as pd
import pytest
import yaml

from rul.configs.composing import CONF_DIR, compose_values
from rul.datamodules.splits import Splits
from rul.errors import RulError
from rul.models.dual_cnn import DualCnnModel
from rul.readers.cache.store import cache_folder
from rul.runs.config import RunConfig
from rul.sweeps.plan import Plan
from rul.sweeps.study import open_study
from tests.cell_makers import fading_cell
from tests.interruptions import (
    TINY,
    eventually,
    exit_statuses,
    forked,
    is_alive,
    linux_only,
    one_thread_and_no_report,  # noqa: F401
    start_fork,
    train,
)
from tests.simulated import simulated_once  # noqa: F401

pytestmark = linux_only
SWEEP = ("-m", "sweep=dual_cnn", *TINY, "trainer.max_epochs=2", "features.shift_cycles=10")
RATE = "model.schedule.learning_rate"


def trials(folder):
    return pd.read_csv(folder / "trials.csv")


def all_text(folder):
    return b"".join(path.read_bytes() for path in folder.rglob("*") if path.is_file())


def plan_of(*words):
    return Plan.from_values(compose_values([word for word in words if word != "-m"]))


@pytest.mark.parametrize("name", sorted({p.stem for p in CONF_DIR.glob("sweep/*")} - {"custom"}))
def test_every_value_of_every_shipped_space_is_a_valid_setting(name):
    plan = plan_of(f"sweep={name}")
    assert name.startswith(plan.base.model["name"])
    assert plan.base.new_model().uses_validation
    for key, searched in plan.space.description().items():
        ends = searched if isinstance(searched, list) else [searched["low"], searched["high"]]
        for value in ends:
            values = plan.trial_values(0, plan.space.params({key: value}), device=0)
            changed = Plan(RunConfig.from_values(values), plan.settings, plan.space, None)
            assert changed.base_settings()[key] == value


def test_the_grid_is_that_of_the_thesis():
    plan = plan_of("sweep=dual_cnn_grid", "experiment=dual_cnn_paper")
    points = [tuple(plan.space.settings(point).values()) for point in plan.space.grid()]
    assert plan.n_trials == len(points) == 16
    assert (64, [3, 9], 0.3, 1e-4) in points
    assert (32, [5, 5], 0.4, 5e-4) in points


def test_a_sweep_sees_no_test_cell_and_its_best_trial_runs_as_an_experiment(
    tmp_path, monkeypatch, capfd
):
    folder, seen = tmp_path / "a sweep {1}, 50%?", tmp_path / "seen"
    seen.mkdir()
    usable = DualCnnModel.usable

    def noting(self, cell):
        (seen / cell.split).touch()
        return usable(self, cell)

    words = [*SWEEP, "sweep.workers=2", "model.rul_weight=0.9", f"output_dir={folder}"]
    with monkeypatch.context() as patch:
        patch.setattr(DualCnnModel, "usable", noting)
        assert train(*words, "sweep.n_trials=3") == 0
    assert [path.name for path in seen.iterdir()] == ["val"]
    assert capfd.readouterr().err == ""
    first = trials(folder)
    assert list(first["trial"]) == [0, 1, 2]
    assert "model.rul_weight" not in first
    page = (folder / "report.html").read_text()
    assert all(text in page for text in ("Score by trial", "share of importance", "Simulated"))

    assert train(*words, "sweep.n_trials=4") == 0
    table = trials(folder)
    pd.testing.assert_frame_equal(table[:3], first)
    assert table[RATE].nunique() == 4

    run = tmp_path / "best"
    assert train(f"experiment={folder / 'best.yaml'}", f"output_dir={run}") == 0
    config = yaml.safe_load((run / "config.yaml").read_text())
    best = table.loc[table["value"].idxmin()]
    assert config["model"]["schedule"]["learning_rate"] == pytest.approx(best[RATE])
    assert config["model"]["rul_weight"] == 0.9
    metrics = json.loads((run / "metrics.json").read_text())
    assert metrics["val/rul_mae"] == pytest.approx(best["value"], abs=1e-2)

    capfd.readouterr()
    for change, cause in (
        (f"sweep.space.{RATE}.high=0.5", f"{RATE}.high=0.01, not 0.5"),
        ("data.options.seed=1", "data.options.seed=0, not 1"),
    ):
        assert train(*words, change) == 1
        assert cause in capfd.readouterr().err
    assert train(*TINY, f"output_dir={folder}") == train(*SWEEP, f"output_dir={run}") == 1
    pd.testing.assert_frame_equal(trials(folder), table)


def test_after_sigkill_the_same_command_goes_on_without_an_output_dir(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    words, started = [*SWEEP, "sweep.n_trials=4"], []

    def kill_sweep_in_third_trial(stage, epoch, index):
        started.extend([None] * ((epoch, index) == (1, 0)))
        if len(started) == 3:
            (tmp_path / "worker").write_text(str(os.getpid()))
            os.kill(os.getppid(), signal.SIGKILL)
            eventually(lambda: False)

    assert forked(words, kill_sweep_in_third_trial) == -signal.SIGKILL
    assert eventually(lambda: not is_alive((tmp_path / "worker").read_text()), seconds=10)
    (folder,) = (tmp_path / "outputs" / "sweeps").glob("dual_cnn_demo_*")
    before = trials(folder)
    assert list(before["state"]) == ["complete"] * 2

    assert train(*words) == 0
    after = trials(folder)
    pd.testing.assert_frame_equal(after[:2], before)
    assert list(after["attempts"]) == [1, 1, 2, 1]
    assert set(after["state"]) <= {"complete", "pruned"}


def test_trials_that_crash_die_or_diverge_are_recorded_and_the_rest_go_on(
    tmp_path, monkeypatch, capfd
):
    (tmp_path / "grid.yaml").write_text(
        "defaults: [/sweep_defaults]\n"
        "sweep: {sampler: grid, space: {model.network.dense_units: [1, 2, 3, -4, 5]}}\n"
    )
    fit = DualCnnModel.fit

    def faulty(self, train, val, fitter):
        units = self.settings.network.dense_units
        if units == 1:
            raise MemoryError("no room")
        if units == 2:
            os.kill(os.getpid(), signal.SIGKILL)
        fit(self, train, val, fitter)
        if units == 3:
            for parameter in self.network.parameters():
                parameter.data.fill_(float("nan"))

    monkeypatch.setattr(DualCnnModel, "fit", faulty)
    words = [f"experiment={tmp_path / 'grid.yaml'}", *SWEEP[2:]]
    assert train(*words, f"output_dir={tmp_path / 'some'}") == 0
    table = trials(tmp_path / "some")
    assert list(table["state"]) == ["failed"] * 4 + ["complete"]
    causes = "MemoryError: no room", "died 2 times", "not numbers", "dense_units=-4"
    assert all(cause in error for cause, error in zip(causes, table["error"], strict=False))

    assert train(*words, "sweep.n_trials=1", f"output_dir={tmp_path / 'none'}") == 1
    assert "no trial was completed" in capfd.readouterr().err
    assert not (tmp_path / "none" / "best.yaml").exists()


def test_a_hopeless_trial_is_pruned_and_an_soh_model_is_scored_on_soh(tmp_path):
    rates = f"sweep.space.{RATE}=[0.02,0.021,0.022,1e-7]"
    (tmp_path / "rates.yaml").write_text("defaults: [/sweep_defaults]\nsweep: {sampler: grid}")
    words = [f"experiment={tmp_path / 'rates.yaml'}", *TINY, f"+{rates}", "trainer.max_epochs=5"]
    words += ["model.schedule.patience=9"]
    assert train(*words, "model=charge_cnn", f"output_dir={tmp_path / 'soh'}") == 0
    table = trials(tmp_path / "soh")
    assert list(zip(table["state"], table["epochs"], strict=True)) == [
        *[("complete", 5)] * 3,
        ("pruned", 1),
    ]
    assert train(f"experiment={tmp_path / 'soh/best.yaml'}", f"output_dir={tmp_path / 'run'}") == 0
    metrics = json.loads((tmp_path / "run" / "metrics.json").read_text())
    assert metrics["val/soh_estimate_rmse"] == pytest.approx(table["value"].min(), abs=1e-5)


@pytest.mark.parametrize(
    ("word", "cause"),
    [
        ("+sweep.space.model.network.filter=[1,2]", "Did you mean model.network.filters?"),
        ("+sweep.space.data.split.seed=[1,2]", "has no such setting"),
        (f"sweep.space.{RATE}.low=0", "must be positive with log"),
        ("sweep.sampler=grid", "a grid takes no range"),
        ("sweep.storage=mysql://me:hunter2@127.0.0.1/db", "give postgresql://"),
        ("repeat.seeds=[1,2]", "Leave `repeat` out"),
    ],
)
def test_bad_settings_get_one_message(tmp_path, capsys, word, cause):
    assert train(*SWEEP, word, f"output_dir={tmp_path}") == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert b"hunter2" not in line.encode() + all_text(tmp_path)


def test_each_gpu_gets_a_worker(monkeypatch):
    monkeypatch.setattr("torch.cuda.device_count", lambda: 3)
    plan = plan_of("sweep=dual_cnn", "trainer=gpu")
    assert plan.worker_devices() == [0, 1, 2]
    assert plan.trial_values(0, {}, device=2)["trainer"]["devices"] == [2]
    chosen = plan_of("sweep=dual_cnn", "trainer=gpu", "trainer.devices=[0,2]", "sweep.workers=4")
    assert chosen.worker_devices() == [0, 2, 0, 2]


def test_a_study_is_refused_on_other_data_and_a_running_trial_is_left_to_its_worker(tmp_path):
    plan = plan_of(*SWEEP, "sweep.n_trials=2", f"output_dir={tmp_path}")
    with open_study(plan) as one, open_study(plan) as other:
        a, b, c = (fading_cell(name) for name in "abc")
        one.register_or_check(Splits([a, b], [c], []))
        other.register_or_check(Splits([b, a], [c], []))
        with pytest.raises(RulError, match="began on other data: cell a differs"):
            other.register_or_check(Splits([fading_cell("a", 101), b], [c], []))
        with pytest.raises(RulError, match="began on other data: the splits"):
            other.register_or_check(Splits([a, c], [b], []))
        mine = one.take_trials()
        held = next(mine)
        theirs = other.take_trials()
        assert next(theirs).number == 1
        mine.close()
        again = one.take_trials()
        assert next(again).params == held.params
        again.close()
        theirs.close()


def test_submitit_runs_a_sweep_and_reports_a_failed_job(tmp_path):
    words = [*SWEEP[:-1], "hydra/launcher=submitit_local", "sweep.n_trials=2", "sweep.workers=2"]
    done = subprocess.run(
        [sys.executable, "-m", "rul.train", *words, "model=dual_cnn,mean_life", "output_dir=out"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=400,
    )
    assert done.returncode == 1
    assert "error: job 1 failed: sweep.space.model.network.filters" in done.stderr
    assert "Traceback" not in done.stderr
    (folder,) = (tmp_path / "out").glob("dual_cnn_demo_*")
    assert list(trials(folder)["state"]) == ["complete"] * 2


@pytest.fixture
def postgres():
    address = os.environ.get("RUL_TEST_POSTGRES")
    if not address:
        pytest.skip("needs a PostgreSQL server: source .ci/postgres.sh, or set RUL_TEST_POSTGRES")
    return address, address.partition("@")[0].rpartition(":")[2]


def test_two_processes_share_a_postgresql_study_and_leak_no_password(postgres, tmp_path, capfd):
    address, password = postgres
    words = [*SWEEP, "sweep.n_trials=3", f"sweep.name=test_{uuid.uuid4().hex}", "logger=wandb"]

    def meet(stage, epoch, index):
        (tmp_path / f"worker {os.getpid()}").touch()
        assert eventually(lambda: len(list(tmp_path.glob("worker *"))) == 2, seconds=200)

    experiment = tmp_path / "conf" / "experiment" / "storage.yaml"
    experiment.parent.mkdir(parents=True)
    experiment.write_text(f"# @package _global_\nsweep: {{storage: '{address}'}}")
    folders = tmp_path / "one", tmp_path / "two"
    ways = [f"sweep.storage={address}"], ["experiment=storage", f"--config-dir={tmp_path}/conf"]
    processes = [
        start_fork([*words, f"output_dir={folder}", *way], meet)
        for way, folder in zip(ways, folders, strict=True)
    ]
    assert exit_statuses(*processes) == [0, 0]
    own = [{path.name for path in (folder / "trials").iterdir()} for folder in folders]
    assert all(own)
    assert sorted([*own[0], *own[1]]) == [f"trial{number}" for number in range(3)]
    assert not (folders[0] / "study.db").exists()

    assert train(*words, f"experiment={experiment}", f"output_dir={folders[0]}") == 0
    assert set(trials(folders[0])["state"]) <= {"complete", "pruned"}
    wrong = address.replace(password, f"{password}x")
    assert train(*words, f"sweep.storage={wrong}", f"output_dir={folders[0]}") == 1
    assert train(*words, *ways[0], "seed=1", f"output_dir={tmp_path / 'three'}") == 1
    printed = "".join(capfd.readouterr())
    assert "password authentication failed" in printed
    assert "began with seed=0, not 1" in printed
    written = b"".join(map(all_text, [*folders, cache_folder() / "configs"]))
    assert password.encode() not in printed.encode() + written


def test_a_password_leaves_the_process_list():
    script = (
        "import os, sys; from rul.configs.passwords import without_passwords as clean;"
        "clean(sys.argv[1:]); print(open('/proc/self/cmdline').read()[-50:],"
        "os.environ['PGPASSWORD'])"
    )
    word = "sweep.storage=postgresql://me:p%40ss@127.0.0.1/db"
    shown = subprocess.check_output([sys.executable, "-c", script, word], text=True, timeout=120)
    command_line, password = shown.rsplit(maxsplit=1)
    assert "postgresql://me@127.0.0.1/db" in command_line
    assert password == "p@ss"
