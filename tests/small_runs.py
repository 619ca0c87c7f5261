"""Runs that take a second or two: few simulated cells, few epochs, no further folds."""

from rul.configs.composing import CONF_DIR, compose_values, quoted
from rul.runs.config import RunConfig
from rul.runs.run import run

MODELS = sorted(path.stem for path in (CONF_DIR / "model").glob("*.yaml"))
QUICK = ("trainer.max_epochs=2", "intervals.min_cells=0", "callbacks.progress_bar=false")
SMALL = (*QUICK, "data.options.n_cells=8")


def config_of(folder, *overrides):
    return RunConfig.from_values(compose_values([*overrides, quoted("output_dir", folder)]))


def small_run(folder, *overrides):
    return run(config_of(folder, *SMALL, *overrides))
