"""Every shipped config composes, and every model meets every dataset."""

import pytest

import rul
from rul.cells.tables import write_cycle_tables
from rul.configs.composing import CONF_DIR, compose_values, quoted
from rul.runs.config import RunConfig
from rul.runs.data import MissingSignalError
from rul.runs.run import run
from tests.cell_makers import fading_cell
from tests.small_runs import MODELS, QUICK, config_of

OPTIONS = sorted(
    f"{path.parent.name}={path.stem}"
    for path in CONF_DIR.glob("*/*.yaml")
    if path.parent.name != "sweep"  # tests/sweeps draws from each search space
)
NEED_ONLY_CAPACITY = {"mean_life", "linear_fade", "fleet", "general"}
NEED_ONLY_CAPACITY |= {"progressive_lstm", "twin_lstm"}
NEED_THE_CHARGE = {"charge_cnn"}
LACKING = {
    "demo": set(),
    "mit": NEED_THE_CHARGE,
    "calce": set(),
    "nasa": set(),
    "custom": set(MODELS) - NEED_ONLY_CAPACITY,
}


@pytest.mark.parametrize("option", OPTIONS)
def test_it_composes_to_valid_settings(option):
    group, name = option.split("=")
    words = [option]
    if group == "features":
        default = f"features: {name.removesuffix('_charge')}\n"
        owners = (path for path in CONF_DIR.glob("model/*.yaml") if default in path.read_text())
        words.append(f"model={next(owners).stem}")
    if group == "trainer":
        words += ["trainer.accelerator=cpu", "trainer.devices=1"]
    assert RunConfig.from_values(compose_values(words)).new_model().name in MODELS


@pytest.fixture(scope="module")
def small_data(tmp_path_factory, request):
    """Overrides that name a few cells of a dataset."""
    name, root = request.param, tmp_path_factory.mktemp("cells")
    if name == "demo":
        return name, ["data.options.n_cells=6"]
    if name == "custom":
        cells = [fading_cell(f"c{life}", life) for life in (150, 170, 200, 240, 300)]
    else:
        real = request.getfixturevalue("real_data")
        cells = rul.load_dataset(name, real / {"mit": "mit_37"}.get(name, name))[:8]
    write_cycle_tables(cells, root)
    return name, [quoted("data.root", root)]


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("small_data", LACKING, indirect=True)
def test_a_model_runs_on_a_dataset_or_names_the_signal_it_lacks(small_data, model, tmp_path):
    data, overrides = small_data
    config = config_of(tmp_path, f"model={model}", f"data={data}", *overrides, *QUICK)
    if model in LACKING[data]:
        with pytest.raises(MissingSignalError, match=r"lacks [a-z -]+\(\w+\)"):
            run(config)
    else:
        scores = run(config).metrics
        assert any("test/" in name and name.endswith("_rmse") for name in scores)
