"""Put a pretraining run's weights into the package, with the calibration of their benchmark.

python -m pretraining.ship_general RUN BENCHMARK VERSION
"""

import json
import sys
from pathlib import Path

from rul.benchmark.laboratories.tables import CALIBRATION
from rul.models.general.weights import SHIPPED, Card, Weights, read_weights


def main(run, benchmark, version):
    weights = read_weights(Path(run))
    calibration = json.loads((Path(benchmark) / "laboratories" / CALIBRATION).read_text())
    card = Card(version=version, seen=weights.card.seen, conditions_on_survival=True, **calibration)
    Weights(weights.arrays, card).write(SHIPPED)
    print(f"{SHIPPED}: version {version}, {SHIPPED.stat().st_size:,} bytes")


if __name__ == "__main__":
    main(*sys.argv[1:])
