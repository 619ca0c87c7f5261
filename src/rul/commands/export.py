"""Export a run's networks as ONNX, with what is needed to prepare their inputs."""

import argparse
from pathlib import Path

from rul.commands.model_input import add_run_argument
from rul.fitting.startup import heavy_imports


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_run_argument(parser)
    parser.add_argument("--out", required=True, type=Path, metavar="DIR", help="where to write")


def run(arguments: argparse.Namespace) -> int:
    with heavy_imports():
        from rul.prediction import load
        from rul.prediction.onnx_export import export

        predictor = load(arguments.run, arguments.imports)
    for path in export(predictor, arguments.out):
        print(f"Wrote {path}")
    if predictor.training.simulated:
        print("Note: this model was trained on simulated cells.")
    return 0
