"""Each kind of report draws all its figures in Chromium, offline and without a console error."""

import os
import re
import shutil
import subprocess

import pytest

from rul.cells.tables import write_cycle_tables
from rul.cli import main
from rul.reports.figures.style import new_figure
from rul.reports.page import Section, write_page
from tests.cell_makers import fading_cell
from tests.small_runs import SMALL

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="needs chromium on the PATH")

FLAGS = [
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
    *("--host-resolver-rules=MAP * ~NOTFOUND", "--enable-logging=stderr", "--dump-dom"),
    *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
]


def opened(page, tmp_path):
    command = [CHROMIUM, *FLAGS, f"--user-data-dir={tmp_path / 'profile'}", page.as_uri()]
    return subprocess.run(command, capture_output=True, text=True, check=True, timeout=180)


def faults_of(page, tmp_path):
    return faults_in(opened(page, tmp_path))


def faults_in(done):
    faults = [line for line in done.stderr.splitlines() if "CONSOLE" in line]
    markup = re.sub(r"(?s)(<script[^>]*>).*?</script>", r"\1", done.stdout)
    faults += re.findall(r'<(?:script|link|img)[^>]*(?:src|href)="(?!data:)[^"]+', markup)
    figures = re.findall(r'<div class="figure([^"]*)"', markup)
    drawn = [classes for classes in figures if "js-plotly-plot" in classes]
    if not drawn or len(drawn) < len([classes for classes in figures if classes != "s"]):
        faults.append("a figure was not drawn")
    return faults


def test_the_check_notices_a_broken_page(tmp_path):
    page = tmp_path / "page.html"
    write_page(page, "title", [Section("one", figures=[new_figure("figure", "x", "y")])])
    page.write_text(page.read_text().replace("Plotly.newPlot(holder", "Missing.newPlot(holder"))
    faults = faults_of(page, tmp_path)
    assert "Missing is not defined" in faults[0]
    assert faults[-1] == "a figure was not drawn"


@pytest.mark.parametrize("model", ["dual_cnn", "progressive_lstm", "twin_lstm", "early_life"])
def test_a_runs_report(trained, model, tmp_path):
    assert faults_of(trained(model)[0] / "report.html", tmp_path) == []


@pytest.mark.parametrize("kind", ["prepare", "predict", "evaluate", "compare", "sweep", "repeats"])
def test_the_other_reports(trained, kind, tmp_path):
    run, result = trained("fleet")
    cells, out = tmp_path / "cells", tmp_path / "out"
    write_cycle_tables(result.cells[-3:], cells)
    train = ["train", *SMALL, f"output_dir={out}"]
    words = {
        "prepare": ["prepare", cells, "--out", out],
        "predict": ["predict", run, cells, "--at-cycle", 100, "--out", out],
        "evaluate": ["evaluate", run, cells, "--out", out],
        "compare": ["compare", run, trained("dual_cnn")[0], "--out", out],
        "sweep": [*train, "sweep=dual_cnn", "sweep.n_trials=3", "-m"],
        "repeats": [*train, "model=linear_fade", "repeat.seeds=[0,1]"],
    }[kind]
    assert main(list(map(str, words))) == 0
    assert faults_of(out / "report.html", tmp_path) == []


def test_the_answer_page_sorts_its_table_and_picks_a_cell(tmp_path):
    lives = {"a": 1200, "b": 90, "c": 400, "d": 140}
    cells = [
        fading_cell(name, life, cycles=min(life + 20, 200), metadata={"design": name in "ac"})
        for name, life in lives.items()
    ]
    write_cycle_tables(cells, tmp_path / "in")
    assert main(["forecast", f"{tmp_path}/in", "--by", "design", "--out", f"{tmp_path}/out"]) == 0
    clicks = """<script>
      [...document.querySelectorAll("th")].find((h) => h.textContent.startsWith("end of")).click();
      const rows = document.querySelector("tbody").rows;
      rows[1].click();
      const picked = document.querySelector(".figure").data.at(-1);
      const order = [...rows].map((row) => row.cells[0].textContent).join("");
      document.title = `${order} ${picked.line.color} ${Math.round(picked.x.at(-1))}`;
    </script></body>"""
    page = tmp_path / "out" / "report.html"
    page.write_text(clicks.join(page.read_text().rsplit("</body>", 1)))
    done = opened(page, tmp_path)
    assert faults_in(done) == []
    assert re.search("<title>(.*)</title>", done.stdout)[1] == "bdca black 160"
