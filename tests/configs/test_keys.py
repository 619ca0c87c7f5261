import re
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from rul.configs.composing import compose_values
from rul.configs.keys import check_keys
from rul.runs.config import RunConfig
from rul.settings.dotted_keys import assigned, flattened
from tests.command_line import train
from tests.small_runs import MODELS

REFUSED = [
    ("ckpt_path=a.ckpt", "ckpt_path: there is no such setting. Our name for it is resume."),
    ("+ckpt_path=a.ckpt", "Our name for it is resume"),
    ("sede=1", "Did you mean seed?"),
    ("++trainer.max_epoch=3", "Did you mean trainer.max_epochs?"),
    ("trainer.logger=false", "trainer.logger cannot be set: a logger outlasts"),
    ("+model.lr=0.1", "Did you mean model.schedule.learning_rate?"),
    ("model.filters=3", "Did you mean model.network.filters?"),
    ("data.batch_size=3", "Did you mean model.schedule.batch_size?"),
    ("data.options.n_cell=3", "Did you mean data.options.n_cells?"),
    ("model=mean_life model.schedule.patience=3", "model=mean_life has no such setting"),
    ("logger=wandb +logger.wandb.project=x", "Did you mean logger.project?"),
    ("logger.project=x", "add logger=wandb"),
    ("callbacks.early_stopping.patience=3", "callbacks.early_stopping._target_="),
    ("sweep.n_trials=3", "Add sweep=NAME"),
    ("-m seed=0,1 trainer.gradient_clip=1,2", "Did you mean trainer.gradient_clip_val?"),
    ("intervals.levle=0.5 --cfg job", "Did you mean intervals.level?"),
    ("model=my_net", "needs --import FILE"),
    ("optimizer=3", "Name one of the group's options"),
]


def test_an_unknown_key_gets_the_nearest_one_before_torch_or_pandas_is_imported(tmp_path):
    program = (
        "import sys\n"
        "from tests.command_line import rul_command\n"
        "for line in sys.argv[1:]:\n"
        "    assert rul_command('train', *line.split()) == 1, line\n"
        "    assert not {'torch', 'pandas'} & set(sys.modules), line\n"
    )
    lines = [f"output_dir={tmp_path / 'run'} {line}" for line, _ in REFUSED]
    command = [sys.executable, "-c", program, *lines]
    done = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parents[2])
    assert done.returncode == 0, done.stderr
    for message, (_, cause) in zip(done.stderr.splitlines(), REFUSED, strict=True):
        assert cause in message
    assert not list(tmp_path.iterdir())


def test_a_misspelt_key_in_an_experiment_file_is_refused(tmp_path, capsys):
    (tmp_path / "mine.yaml").write_text("model:\n  network:\n    dropuot: 0.5\n")
    assert train(f"experiment={tmp_path / 'mine.yaml'}") == 1
    assert "Did you mean model.network.dropout?" in capsys.readouterr().err


@pytest.mark.parametrize("model", MODELS)
def test_every_setting_is_a_known_key(model):
    config = RunConfig.from_values(compose_values([f"model={model}"]))
    settings = config.new_model().description()
    every = {"features": settings.pop("features", None), "model": settings}
    check_keys(assigned(config.model_dump(mode="json"), flattened(every)))


def test_keys_that_no_file_spells_out_need_no_plus():
    words = {
        "model.schedule.max_gradient_norm": 0.5,
        "trainer.accumulate_grad_batches": 2,
        "evaluation.subsets.short.life_cycles": [0, 500],
        "optimizer._target_": "torch.optim.SGD",
        "callbacks.timer._target_": "lightning.pytorch.callbacks.Timer",
    }
    values = compose_values([f"{key}={value}" for key, value in words.items()])
    stored = flattened(RunConfig.from_values(values).stored_values())
    assert {key: stored[key] for key in words} == words


def test_the_keys_of_the_manual_are_known():
    page = (Path(__file__).parents[2] / "docs" / "configs.md").read_text()
    keys = re.findall(r"`((?:data|evaluation|callbacks|trainer|repeat)\.[a-z_.]*[a-z])`", page)
    assert len(keys) > 15
    values = compose_values([])
    check_keys(assigned(values, dict.fromkeys(set(keys) - {"data.options"}, 1)))


def test_a_rate_of_the_optimizer_keeps_adamw_and_is_refused_in_a_search_of_rates(capsys):
    config = RunConfig.from_values(compose_values(["optimizer.lr=0.1"]))
    assert config.optimizer == {"_target_": "torch.optim.AdamW", "lr": 0.1}
    assert train("sweep=charge_cnn", "optimizer.lr=0.1") == 1
    assert "optimizer.lr overrules it" in capsys.readouterr().err


def test_paths_are_stored_so_that_they_hold_in_any_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    words = ["data=labs", "data.root=labs", "data.options.more=[a,b]", "+data.options.cells=c.csv"]
    data = RunConfig.from_values(compose_values(["model=mean_life", *words])).stored_values()[
        "data"
    ]
    paths = [data["root"], *data["options"]["more"], data["options"]["cells"]]
    assert paths == [str(tmp_path / name) for name in ("labs", "a", "b", "c.csv")]


def test_a_command_of_release_1_stores_the_config_that_it_did():
    path = Path(__file__).parents[1] / "compatibility" / "version_1" / "run" / "config.yaml"
    then = yaml.safe_load(path.read_text())
    now = RunConfig.from_values(
        compose_values(["model=mean_life", "trainer.max_epochs=2", "callbacks.progress_bar=false"])
    ).stored_values()
    assert now.keys() == then.keys()
    assert all(now[key] == then[key] for key in ("trainer", "callbacks", "logger"))
