import hashlib
import socket
import threading
from dataclasses import replace
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

from rul.errors import RulError
from rul.readers.datasets import loading as datasets
from rul.readers.datasets.downloads import OfficialFile, fetch
from tests.readers.datasets.dataset_files import write_calce_file, write_zip


@pytest.fixture
def publish(tmp_path, monkeypatch):
    """Serve content from loopback."""
    monkeypatch.setenv("RUL_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    (tmp_path / "site").mkdir()
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path / "site")
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()

        def published(name, content):
            (tmp_path / "site" / name).write_bytes(content)
            url = f"http://127.0.0.1:{server.server_port}/{name}"
            return OfficialFile(name, url, len(content), hashlib.sha256(content).hexdigest())

        yield published
        server.shutdown()


def test_the_size_comes_first_and_a_file_is_fetched_once(publish, tmp_path, capsys):
    file = publish("a.mat", bytes(2_000_000))
    assert (fetch("mit", [file]) / "a.mat").stat().st_size == 2_000_000
    shown = capsys.readouterr().err
    assert shown.startswith("Downloading mit: 2.0 MB") and "100%" in shown
    (tmp_path / "site" / "a.mat").unlink()
    fetch("mit", [file])
    assert capsys.readouterr().err == ""


def test_a_damaged_copy_is_fetched_again(publish):
    file = publish("a.mat", b"right")
    (fetch("mit", [file]) / "a.mat").write_bytes(b"wrong")
    assert (fetch("mit", [file]) / "a.mat").read_bytes() == b"right"


@pytest.mark.parametrize("served", [b"wrong", b"rig", b"right and more"])
def test_a_wrong_checksum_leaves_nothing(publish, tmp_path, served):
    file = publish("a.mat", b"right")
    publish("a.mat", served)
    with pytest.raises(RulError, match="checksum"):
        fetch("mit", [file])
    assert not list((tmp_path / "cache" / "downloads" / "mit").iterdir())


def test_offline_names_every_address_and_the_folder(publish, tmp_path):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        site = f"http://127.0.0.1:{deaf.getsockname()[1]}"
        files = [replace(publish(name, b"1"), url=f"{site}/{name}") for name in ("a", "b")]
        with pytest.raises(RulError) as caught:
            fetch("mit", files)
    for words in (
        f"{site}/a",
        f"{site}/b",
        str(tmp_path / "cache" / "downloads" / "mit"),
        "data.root",
    ):
        assert words in str(caught.value)


def test_a_file_that_has_moved(publish):
    file = publish("a.mat", b"1")
    with pytest.raises(RulError, match="answered 404"):
        fetch("mit", [replace(file, url=file.url + "x")])


def test_a_dataset_without_a_root_is_downloaded(publish, tmp_path, monkeypatch):
    sheet = write_calce_file(tmp_path / "sheet.parquet", [1.1], "2010-09-01").read_bytes()
    packed = write_zip(tmp_path / "packed.zip", {"CS2_34/CS2_34_9_7_10.parquet": sheet})
    served = replace(
        datasets._DATASETS["calce"], files=(publish("CS2_34.zip", packed.read_bytes()),)
    )
    monkeypatch.setitem(datasets._DATASETS, "calce", served)
    assert [cell.cell_id for cell in datasets.load_dataset("calce", None)] == ["CS2_34"]
