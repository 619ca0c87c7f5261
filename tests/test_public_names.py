"""Every name that docs/api.md has ever listed. Add to this; never take away."""

from importlib import import_module

import pytest

PUBLIC = {
    "rul": "Cell RulError assess fit forecast load load_dataset read_cells",
    "rul.cli": "main",
    "rul.plots": "summary_statistics life_histogram fade_overview curves_by_age correlation_figure "
    "pca_figure rul_through_life soh_estimates rollouts prediction forecast",
    "rul.models.contract": "Model Query Answer SohSeries Network State ESTIMATE ROLLOUT labelled "
    "answer_in_groups",
    "rul.models.registry": "register build_model model_names",
    "rul.models.network_model": "NetworkModel NetworkSettings RulStage",
    "rul.fitting.schedule": "Schedule",
    "rul.lightning": "DualCnn ProgressiveLstm TwinLstm MitWindows CalceEntropySequences "
    "NasaHealthIndicators",
    "rul.settings": "Settings",
    "rul.fitting.stage": "Stage",
}


@pytest.mark.parametrize("module", PUBLIC)
def test_a_public_name_still_imports(module):
    found = import_module(module)
    assert [name for name in PUBLIC[module].split() if not hasattr(found, name)] == []
