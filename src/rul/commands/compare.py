"""Set finished runs side by side: scores over seeds, the settings that differ, and curves."""

import argparse
import sys
from pathlib import Path

from rul.errors import RulError

SCORES = "scores.csv"
SETTINGS = "settings.csv"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "runs", nargs="+", type=Path, metavar="RUN", help="a run's folder, or a folder of runs"
    )
    parser.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="where the report and tables go"
    )


def run(arguments: argparse.Namespace) -> int:
    from rul.evaluation import comparison
    from rul.files import write_csv
    from rul.reports.compare import headline_tables, write_compare_report
    from rul.reports.terminal import print_table
    from rul.runs.folder import REPORT
    from rul.runs.stored import is_run, read_runs

    folder = arguments.out.expanduser()
    if is_run(folder) or ((folder / REPORT).exists() and not (folder / SETTINGS).exists()):
        raise RulError(f"{folder}: it holds a run or another report. Choose another --out.")
    runs, notes = read_runs([path.expanduser() for path in arguments.runs])
    groups = comparison.grouped(comparison.with_shared_scores(runs))
    scores, settings = comparison.score_table(groups), comparison.settings_table(groups)
    warnings = [*comparison.warnings_about(groups), *notes]
    write_csv(folder / SETTINGS, settings)
    write_csv(folder / SCORES, scores)
    write_compare_report(folder / REPORT, groups, scores, settings, warnings)

    fair = scores[scores["metric"] == comparison.SHARED_MAE]
    for title, table in headline_tables(fair if len(fair) else scores).items():
        print_table(title, table)
    if len(settings):
        print(f"Settings that differ: {', '.join(settings['setting'])}")
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
    print(f"Report: {(folder / REPORT).resolve()}")
    return 0
