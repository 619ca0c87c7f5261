"""Forecast when each cell of a running test ends, and which design lasts longer. No training."""

import argparse

from rul.commands.model_input import cycle_number, exit_status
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
    add_reading_arguments(parser)
    add_like_argument(parser)
    parser.add_argument(
        "--alone",
        action="store_true",
        help="keep the cells in PATH from informing one another; --like still counts",
    )
    parser.add_argument(
        "--by",
        action="append",
        default=[],
        metavar="COLUMN",
        help="compare the groups that a column of the files or of --cells makes, as in "
        "--by design; repeat it to combine columns",
    )
    parser.add_argument(
        "--spec",
        action="append",
        default=[],
        metavar="[SOH@]N",
        help="judge a specification: --spec 1000 is the end-of-life threshold at cycle 1000, and "
        "--spec 90%%@500 is 90%% SOH at cycle 500; may be repeated",
    )
    parser.add_argument(
        "--use",
        action="append",
        default=[],
        metavar="COLUMN=VALUE,...",
        help="estimate the life at conditions that were not tested, as in "
        "--use temperature_c=25,charge_c_rate=0.5; may be repeated",
    )
    parser.add_argument(
        "--at-cycle",
        type=cycle_number,
        metavar="N",
        help="forecast as if the files in PATH ended at this cycle (default: each cell's last)",
    )


def run(arguments: argparse.Namespace) -> int:
    with heavy_imports():
        from rul.files import write_text
        from rul.forecasting.forecaster import forecast_cells
        from rul.groups.outlook import OPTIONAL_FILES, grouping_of, outlook_of
        from rul.groups.specification import specifications
        from rul.groups.use import uses
        from rul.reports.forecast.page import forecast_page
        from rul.reports.forecast.sentences import terminal_lines

    folder = arguments.out
    check_output_folder(folder, given_paths(arguments), OPTIONAL_FILES)
    specs, conditions = specifications(arguments.spec), uses(arguments.use)
    reading = read_from_arguments(arguments)
    grouping = grouping_of(reading.cells, arguments.by)
    forecast = forecast_cells(
        reading.cells, reading.like, alone=arguments.alone, at_cycle=arguments.at_cycle
    )
    outlook, report = outlook_of(forecast, grouping, specs, conditions), folder / "report.html"
    outlook.write_tables(folder)
    unread = [failure.reason for failure in reading.failures]
    write_text(report, forecast_page(outlook, unread, reading.sheet_notes))
    for line in (*terminal_lines(outlook), f"Report: {report.resolve()}"):
        print(printable(line))
    return exit_status(forecast.refusals, reading.failures)
