"""The README's commands, run from a wheel and from a git address, outside the checkout."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
import venv
from importlib import metadata
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

from rul.errors import FULL_INSTALL_ONLY
from tests.readers.datasets.dataset_files import write_mit_batch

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
    for name in ("src", "conf", "light"):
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


def project(folder):
    return tomllib.loads((folder / "pyproject.toml").read_text())["project"]


def required(requirements, found=None):
    """The installed distributions that pip would fetch for `requirements`, by name."""
    found = {} if found is None else found
    for one in map(Requirement, requirements):
        name = canonicalize_name(one.name)
        if name not in found and (not one.marker or one.marker.evaluate({"extra": ""})):
            found[name] = metadata.distribution(name)
            required(found[name].requires or (), found)
    return found


def top_level(distribution):
    return {file.parts[0] for file in distribution.files} - {"..", "__pycache__"}


@pytest.fixture(scope="module")
def light(repository, tmp_path_factory):
    """The `bin` of a new environment that holds the light wheel and its requirements alone."""
    folder = tmp_path_factory.mktemp("light")
    call([*PIP, "wheel", *OFFLINE, "--wheel-dir", folder, repository / "light"], folder)
    venv.create(folder / "venv", symlinks=True)
    (wheel,), python = folder.glob("rul-*.whl"), folder / "venv" / "bin" / "python"
    call([*PIP, "--python", python, "install", *OFFLINE, "--no-compile", wheel], folder)
    (site,) = (folder / "venv").glob("lib/*/site-packages")
    (ours,) = metadata.distributions(name="rul", path=[str(site)])
    # Linked, since no test downloads.
    for distribution in required(ours.requires).values():
        for name in top_level(distribution):
            (site / name).symlink_to(distribution.locate_file(name))
    assert not (site / "torch").exists()
    return python.parent


def in_light(light, folder, program, *words):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    command = [light / program, *words]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


def test_the_light_install_prepares_and_forecasts(light, tmp_path):
    (tmp_path / "mit").mkdir()
    write_mit_batch(tmp_path / "mit", "2017-06-30", [(300, [1.0] * 120)])
    rack = ROOT / "examples" / "simulated_rack.csv"
    for words in (
        ["rul", "prepare", "mit", "--out", "mit_tables"],
        ["rul", "prepare", rack, "--out", "tables"],
        ["rul", "forecast", "tables", "--by", "design", "--out", "answer"],
        ["python", "-c", "import rul.plots; rul.plots.forecast(rul.read_cells('tables'))"],
    ):
        done = in_light(light, tmp_path, *words)
        assert done.returncode == 0, done.stderr
    assert len((tmp_path / "answer" / "predictions.csv").read_text().splitlines()) == 13


@pytest.mark.parametrize(
    "words",
    [
        ["rul", "train"],
        ["python", "-m", "rul.train", "model=dual_cnn"],
        ["rul", "benchmark", "--out", "out"],
        ["rul", "export", ROOT / "tests/compatibility/later_models/dual_cnn", "--out", "out"],
    ],
    ids=["train", "module", "benchmark", "export"],
)
def test_the_light_install_says_in_one_line_what_training_needs(light, tmp_path, words):
    done = in_light(light, tmp_path, *words)
    (line,) = done.stderr.splitlines()
    assert line.endswith("run: pip install .")
    assert done.returncode == 1
    assert not any(tmp_path.iterdir())


def test_the_light_install_asks_for_the_same_versions_and_knows_what_it_lacks():
    full, light = project(ROOT), project(ROOT / "light")
    assert light["requires-python"] == full["requires-python"]
    assert light["optional-dependencies"].items() <= full["optional-dependencies"].items()
    assert set(light["dependencies"]) < set(full["dependencies"])
    for lacking in set(full["dependencies"]) - set(light["dependencies"]):
        names = top_level(metadata.distribution(Requirement(lacking).name))
        assert {name.removesuffix(".py") for name in names} & set(FULL_INSTALL_ONLY), lacking


def test_the_oldest_versions_tested_are_the_lower_bounds():
    bounds = {
        one.name: Version(limit.version)
        for one in map(Requirement, project(ROOT)["dependencies"])
        for limit in one.specifier
        if limit.operator == ">="
    }
    pins = re.findall(r"(?m)^([\w-]+)==(.+)", (ROOT / "requirements-oldest.txt").read_text())
    tested = {name: Version(version) for name, version in pins if name in bounds}
    assert {"pandas", "plotly", "charset-normalizer"} <= tested.keys()
    assert tested.items() <= bounds.items()
