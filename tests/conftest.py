import functools
import logging
import os
from pathlib import Path

import pytest
from hypothesis import Phase, settings

# No shrinking: on a test that trains a model it takes minutes.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=25,
    phases=[Phase.explicit, Phase.generate],
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Stored models must give their stored answers on any processor."""
    for item in items:
        if item.path.parent.name == "compatibility":
            item.add_marker(pytest.mark.processor)


@pytest.fixture(scope="session", autouse=True)
def private_folders(tmp_path_factory):
    """Keep the tests out of the user's cache and W&B account."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("RUL_CACHE_DIR", str(tmp_path_factory.mktemp("cache")))
        patch.setenv("WANDB_MODE", "offline")
        patch.setenv("WANDB_ERROR_REPORTING", "false")
        for name in ("CACHE", "CONFIG", "DATA"):
            patch.setenv(f"WANDB_{name}_DIR", str(tmp_path_factory.mktemp("wandb")))
        yield


@pytest.fixture(autouse=True)
def root_logger(monkeypatch):
    """Hydra's help adds a handler on the test's own stdout, which is closed after it."""
    root = logging.getLogger()
    level = root.level
    monkeypatch.setattr(root, "handlers", root.handlers.copy())
    yield
    root.setLevel(level)


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("RUL_TEST_DATA")
    if not folder:
        pytest.skip("needs real measurements: set RUL_TEST_DATA to their folder")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def trained(tmp_path_factory):
    """`trained(model)` gives the folder and the result of a small run, made once. Read-only."""
    from tests.small_runs import small_run

    @functools.cache
    def train(model):
        folder = tmp_path_factory.mktemp(model) / "run"
        return folder, small_run(folder, f"model={model}")

    return train
