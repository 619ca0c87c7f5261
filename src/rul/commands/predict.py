"""Predict the remaining life of cells, with an interval, from a trained run."""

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
    printable,
    read_from_arguments,
)
from rul.fitting.startup import heavy_imports
from rul.output_folder import check_output_folder


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_run_argument(parser)
    add_reading_arguments(parser)
    add_like_argument(parser)
    parser.add_argument(
        "--at-cycle",
        type=cycle_number,
        metavar="N",
        help="predict as if the files ended at this cycle (default: each cell's last)",
    )


def run(arguments: argparse.Namespace) -> int:
    check_output_folder(arguments.out, given_paths(arguments))
    with heavy_imports():
        from rul.cells.status import with_removed_marked
        from rul.files import write_text
        from rul.prediction import load
        from rul.prediction.evaluating import answerable, predict_cells, with_trained_threshold
        from rul.reports.forecast.page import forecast_page
        from rul.reports.prediction import answer_lines, prediction_outlook

        predictor = load(arguments.run, arguments.imports)
    reading = read_from_arguments(arguments)
    cells, like = with_removed_marked(reading.cells), reading.like
    if arguments.end_of_life is None:
        cells, like = (with_trained_threshold(predictor, given) for given in (cells, like))
    predictor = predictor.like(like)
    queries, refusals = answerable(predictor, cells, arguments.at_cycle)
    result = predict_cells(predictor, queries)
    report = arguments.out / "report.html"
    result.write_tables(arguments.out)
    unread = [failure.reason for failure in reading.failures]
    outlook = prediction_outlook(result, refusals)
    write_text(report, forecast_page(outlook, unread, reading.sheet_notes, result.title))
    for line in (*answer_lines(result), *(f"Note: {notice}" for notice in result.notices)):
        print(printable(line))
    print(f"Report: {report.resolve()}")
    return exit_status(refusals, reading.failures)
