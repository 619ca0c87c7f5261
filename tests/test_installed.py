"""The README's commands, run from a wheel and from a git address, outside the checkout."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
OFFLINE = ["--no-deps", "--no-index", "--no-build-isolation"]


def call(command, folder, **options):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    folder = tmp_path_factory.mktemp("repository")
    for name in ("src", "conf"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, folder)
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for words in (["init"], ["add", "."], ["commit", "-m", "Copy"]):
        call([*git, *words], folder)
    return folder


def installed(source, folder):
    """The environment of a user whose `rul` is `source`; the dependencies are ours."""
    site = folder / "site"
    call([*PIP, "install", *OFFLINE, "--target", site, source], folder)
    path = os.pathsep.join(
        [str(site / "bin"), str(Path(sys.executable).parent), os.environ["PATH"]]
    )
    environment = os.environ | {"PYTHONPATH": str(site), "PATH": path}
    where = "import rul.configs.composing; print(rul.configs.composing.CONF_DIR)"
    assert str(site) in call([sys.executable, "-c", where], folder, env=environment).stdout
    return environment


def readme_commands():
    blocks = re.findall(r"(?s)```sh\n(.*?)```", (ROOT / "README.md").read_text())
    commands = [shlex.split(line, comments=True) for line in "".join(blocks).splitlines()]
    # The rest is how these tests came to run.
    return [words for words in commands if words[0] == "rul" or words[2:3] == ["rul.train"]]


def test_the_readmes_commands_run_from_a_wheel(repository, tmp_path):
    call([*PIP, "wheel", *OFFLINE, "--wheel-dir", tmp_path, repository], tmp_path)
    environment = installed(next(tmp_path.glob("rul-*.whl")), tmp_path)
    shutil.copytree(ROOT / "examples", tmp_path / "examples")

    printed = ""
    for words in readme_commands():
        if "data=mit" in words:
            # No test downloads a dataset: simulated cells stand in, trained on briefly.
            words.remove("data=mit")
            words += ["data.options.n_cells=6", "trainer.max_epochs=1", "intervals.min_cells=0"]
        done = call(words, tmp_path, env=environment)
        assert "Warning" not in done.stderr
        printed += done.stdout
    assert re.search(r"B1 at cycle 410: about \d+ cycles left, \d+ to \d+", printed)
    assert "B lasts" in printed
    assert "dual_cnn on demo" in printed
    assert len(list(tmp_path.glob("outputs/*/report.html"))) == 2


def test_it_trains_when_installed_from_git(repository, tmp_path):
    environment = installed(f"git+{repository.as_uri()}", tmp_path)
    call(["rul", "train", "model=mean_life", "data.options.n_cells=6"], tmp_path, env=environment)
    assert len(list(tmp_path.glob("outputs/*_mean_life_demo/report.html"))) == 1
