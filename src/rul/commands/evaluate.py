"""Score a trained run on cells whose life is known."""

import argparse

from rul.commands.model_input import (
    add_run_argument,
    cycle_number,
    exit_status,
)
from rul.commands.reading import (
    add_like_argument,
    add_reading_arguments,
    given_paths,
    read_from_arguments,
)
from rul.fitting.startup import heavy_imports
from rul.output_folder import check_output_folder


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_run_argument(parser)
    add_reading_arguments(parser)
    add_like_argument(parser)
    parser.add_argument(
        "--at-cycles",
        type=cycle_number,
        nargs="+",
        metavar="N",
        help="predict from these cycles (default: those of the training run)",
    )


def run(arguments: argparse.Namespace) -> int:
    check_output_folder(arguments.out, given_paths(arguments))
    with heavy_imports():
        from rul.files import write_json
        from rul.prediction import load
        from rul.prediction.evaluating import answerable, evaluate_cells
        from rul.reports.run import write_run_report
        from rul.reports.terminal import print_result

        predictor = load(arguments.run, arguments.imports)
    reading = read_from_arguments(arguments)
    queries, refusals = answerable(predictor, reading.cells, None)
    accepted = {query.cell.cell_id for query in queries}
    cells = [cell for cell in reading.cells if cell.cell_id in accepted]
    result = evaluate_cells(predictor.like(reading.like), cells, arguments.at_cycles)
    report = arguments.out / "report.html"
    result.write_tables(arguments.out)
    write_json(arguments.out / "metrics.json", result.metrics)
    write_run_report(report, result)
    print_result(result, report)
    return exit_status(refusals, reading.failures)
