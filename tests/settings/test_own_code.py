import pytest

from rul.errors import RulError
from rul.settings import own_code


@pytest.fixture(autouse=True)
def own_path(monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(tmp_path / "nowhere")
    monkeypatch.chdir(tmp_path)


def test_a_file_of_a_package_is_imported_under_its_whole_name(tmp_path):
    (tmp_path / "lab_code").mkdir()
    for name, text in {"__init__": "", "sizes": "N = 3", "net": "from .sizes import N"}.items():
        (tmp_path / "lab_code" / f"{name}.py").write_text(text)
    module = own_code.load("lab_code/net.py")
    assert (module.__name__, module.N) == ("lab_code.net", 3)
    assert own_code.load("lab_code.net") is module


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("absent.py", None, "no such Python file"),
        ("absent_module", None, "No module named 'absent_module'"),
        ("random.py", "", "another module is already called random"),
        ("net.v2.py", "", "further dot"),
        ("unfinished.py", "x = (", r"SyntaxError.*unfinished.py, line 1"),
        ("faulty.py", "\n1 / 0", r"ZeroDivisionError.*\(faulty.py, line 2\)"),
    ],
)
def test_what_cannot_be_imported_gets_one_line(tmp_path, name, text, cause):
    if text is not None:
        (tmp_path / name).write_text(text)
    with pytest.raises(RulError, match=cause):
        own_code.load(name)
