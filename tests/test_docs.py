import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from rul.models.general.weights import shipped_weights

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_to_headings_find_them(page):
    for target, heading in re.findall(r"\]\((?!https?:)([^)#]*)#([^)]+)\)", page.read_text()):
        text = (page.parent / target if target else page).read_text().lower()
        titles = [re.sub(r"[^\w -]", "", title) for title in re.findall(r"(?m)^#+ (.*)", text)]
        assert heading in [title.replace(" ", "-") for title in titles], target


def test_the_readme_quotes_the_figures_that_ship_with_the_weights():
    measured = {row["situation"]: row for row in shipped_weights().card.measured}
    for name in ("alone", "running test", "running test, none ended", "three references"):
        row = measured[name]
        quoted = f"| {row['general error']:.2f} | {row['straight line error']:.2f} |"
        assert f"{quoted} {row['coverage']:.0%} |" in (ROOT / "README.md").read_text()


def test_the_readmes_python_example_runs(monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    (code,) = re.findall(r"(?s)```python\n(.*?)```", (ROOT / "README.md").read_text())
    exec(code, {})
    assert len(capsys.readouterr().out.splitlines()) == 13


def test_a_new_model_takes_the_one_module_and_one_yaml_file_of_the_manual(tmp_path):
    for name in ("src", "conf"):
        shutil.copytree(ROOT / name, tmp_path / name)
    page = (ROOT / "docs" / "architecture.md").read_text()
    files = re.findall(r"(?s)`([\w/]+\.(?:py|yaml))`:\n\n```\w+\n(.*?)```", page)
    assert [name for name, _ in files] == [
        "src/rul/models/median_life.py",
        "conf/model/median_life.yaml",
    ]
    for name, text in files:
        (tmp_path / name).write_text(text)
    words = ["model=median_life", "data.options.n_cells=8", f"output_dir={tmp_path / 'run'}"]
    subprocess.run([sys.executable, "-m", "rul.train", *words], cwd=tmp_path / "src", check=True)
    rows = pd.read_csv(tmp_path / "run" / "predictions.csv").query("cycle == 60")
    tested = rows["split"] == "test"
    assert set(rows["rul_pred"][tested]) == {rows["rul_true"][~tested].median()}
