"""The three published methods and their datasets, for a Lightning Trainer of your own.

| Module            | Datamodule              | The method's own part      |
|-------------------|-------------------------|----------------------------|
| `DualCnn`         | `MitWindows`            | `weighted_dual_output_mse` |
| `ProgressiveLstm` | `CalceEntropySequences` | `freeze_columns`           |
| `TwinLstm`        | `NasaHealthIndicators`  | `scheduled_sampling`       |

`rul train` runs the same modules. docs/lightning.md is the guide.
"""

from rul.lightning.datamodules import CalceEntropySequences, MitWindows, NasaHealthIndicators
from rul.models.dual_cnn.module import DualCnn
from rul.models.progressive_lstm.module import ProgressiveLstm
from rul.models.twin_lstm.module import TwinLstm

__all__ = [
    "CalceEntropySequences",
    "DualCnn",
    "MitWindows",
    "NasaHealthIndicators",
    "ProgressiveLstm",
    "TwinLstm",
]
