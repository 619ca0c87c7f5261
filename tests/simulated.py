import functools

import pytest

from rul.readers.datasets.demo import simulate_cells

_remembered = functools.cache(simulate_cells)


@pytest.fixture(autouse=True)
def simulated_once(monkeypatch):
    """For modules that import it: their many small runs share the cells, and so the features."""
    monkeypatch.setattr(
        "rul.readers.datasets.loading.simulate_cells", lambda **given: list(_remembered(**given))
    )
