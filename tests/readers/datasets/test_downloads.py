import hashlib
import random
import shutil
import socket
import ssl
import subprocess
import threading
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from http.server import BaseHTTPRequestHandler, SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

from rul.errors import RulError
from rul.readers.datasets import downloads
from rul.readers.datasets import loading as datasets
from rul.readers.datasets.downloads import OfficialFile, fetch
from tests.readers.datasets.dataset_files import write_calce_file, write_zip

PIECE = 2**16
CONTENT = random.Random(0).randbytes(8 * PIECE)


@pytest.fixture(autouse=True)
def pauses_s(tmp_path, monkeypatch):
    monkeypatch.setenv("RUL_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    pauses = []
    monkeypatch.setattr(downloads, "sleep", pauses.append)
    return pauses


@contextmanager
def serving(handler, tls=None):
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"http{'s' * bool(tls)}://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def file_at(site, name, content):
    return OfficialFile(name, f"{site}/{name}", len(content), hashlib.sha256(content).hexdigest())


@pytest.fixture
def publish(tmp_path):
    (tmp_path / "site").mkdir()
    with serving(partial(SimpleHTTPRequestHandler, directory=tmp_path / "site")) as site:

        def published(name, content):
            (tmp_path / "site" / name).write_bytes(content)
            return file_at(site, name, content)

        yield published


@contextmanager
def unreliable(*mishaps, ranges=True, states_length=True, tls=None):
    """Serves CONTENT, and notes from which piece each request asks for it.

    A mishap, one for each request, is a status or the number of pieces after which it breaks off.
    """
    coming, starts = list(mishaps), []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked = int(self.headers.get("Range", "bytes=0-")[6:-1])
            starts.append(asked / PIECE)
            start, mishap = asked * ranges, coming.pop(0) if coming else 99
            if mishap >= 400:
                self.send_error(mishap)
                return
            self.send_response(206 if start else 200)
            if start:
                self.send_header("Content-Range", f"bytes {start}-{8 * PIECE - 1}/{8 * PIECE}")
            if states_length:
                self.send_header("Content-Length", str(len(CONTENT) - start))
            self.end_headers()
            self.wfile.write(CONTENT[start : start + mishap * PIECE])

    with serving(Handler, tls) as site:
        yield file_at(site, "a.mat", CONTENT), starts


@pytest.mark.parametrize(
    ("mishaps", "server", "expected_starts"),
    [
        ([1, 1, 1, 1, 1, 1], {}, [0, 1, 2, 3, 4, 5, 6]),
        ([503, 429, 502, 3, 0], {}, [0, 0, 0, 0, 3, 3]),
        ([5, 2], {"ranges": False}, [0, 5, 2]),
        ([3], {"states_length": False}, [0, 3]),
    ],
)
def test_a_broken_download_goes_on_where_it_was(mishaps, server, expected_starts):
    with unreliable(*mishaps, **server) as (file, starts):
        folder = fetch("mit", [file])
    assert [path.read_bytes() for path in folder.iterdir()] == [CONTENT]
    assert starts == expected_starts


def test_the_next_command_goes_on_after_one_that_gave_up(pauses_s):
    with unreliable(6, 0, 0, 0, 0) as (file, starts):
        with pytest.raises(RulError, match=r"broke off.*goes on from the 393\.2 kB"):
            fetch("mit", [file])
        assert pauses_s == [0.5, 2, 8, 20]
        assert (fetch("mit", [file]) / "a.mat").read_bytes() == CONTENT
    assert starts == [0, 6, 6, 6, 6, 6]


@pytest.mark.parametrize(("pieces", "expected_starts"), [(2, [2, 0]), (8, [0]), (9, [0])])
def test_a_damaged_beginning_is_thrown_away(tmp_path, pieces, expected_starts):
    folder = tmp_path / "cache" / "downloads" / "mit"
    folder.mkdir(parents=True)
    (folder / ".a.mat.partial").write_bytes(bytes(pieces * PIECE))
    with unreliable() as (file, starts):
        assert (fetch("mit", [file]) / "a.mat").read_bytes() == CONTENT
    assert starts == expected_starts


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl to make a certificate")
def test_a_certificate_error_is_named_and_its_remedy_works(tmp_path, monkeypatch, pauses_s):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    command = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext"
    words = [*command.split(), "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate]
    subprocess.run(words, check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)
    with unreliable(tls=tls) as (file, _):
        with pytest.raises(
            RulError, match=r"certificate could not be verified.*REQUESTS_CA_BUNDLE"
        ):
            fetch("mit", [file])
        assert not pauses_s
        monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(certificate))
        assert (fetch("mit", [file]) / "a.mat").read_bytes() == CONTENT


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


def test_offline_names_every_address_and_the_folder(publish, tmp_path, pauses_s):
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
    assert sum(pauses_s) < 3


def test_a_file_that_has_moved(publish, pauses_s):
    file = publish("a.mat", b"1")
    with pytest.raises(RulError, match="answered 404"):
        fetch("mit", [replace(file, url=file.url + "x")])
    assert not pauses_s


def test_a_dataset_without_a_root_is_downloaded(publish, tmp_path, monkeypatch):
    sheet = write_calce_file(tmp_path / "sheet.parquet", [1.1], "2010-09-01").read_bytes()
    packed = write_zip(tmp_path / "packed.zip", {"CS2_34/CS2_34_9_7_10.parquet": sheet})
    served = replace(
        datasets._DATASETS["calce"], files=(publish("CS2_34.zip", packed.read_bytes()),)
    )
    monkeypatch.setitem(datasets._DATASETS, "calce", served)
    assert [cell.cell_id for cell in datasets.load_dataset("calce", None)] == ["CS2_34"]
