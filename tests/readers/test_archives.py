import stat
import zipfile

import pytest

from rul.errors import RulError
from rul.readers import archives
from rul.readers.archives import unpacked
from tests.readers.datasets.dataset_files import write_zip


def refused(path, words):
    with pytest.raises(RulError, match=words) as caught, unpacked(path):
        pass
    assert path.name in str(caught.value)


def nested(tmp_path, depth):
    members = {"cell.csv": "1"}
    for _ in range(depth):
        members = {"inner.zip": write_zip(tmp_path / "outer.zip", members).read_bytes()}
    return tmp_path / "outer.zip"


def test_nested_zips_become_folders_and_all_is_removed_afterwards(tmp_path):
    with unpacked(nested(tmp_path, 3)) as folder:
        assert [path.name for path in folder.rglob("*.*")] == ["cell.csv"]
        assert (folder / "inner" / "inner" / "cell.csv").read_text() == "1"
    assert not folder.exists()
    assert [path.name for path in tmp_path.iterdir()] == ["outer.zip"]


@pytest.mark.parametrize(
    "name", ["../out.csv", "a/../../out.csv", "/out.csv", r"..\out.csv", "C:/out.csv"]
)
def test_no_member_leaves_the_folder(tmp_path, name):
    refused(write_zip(tmp_path / "a.zip", {name: "1"}), "points outside")


def test_a_link_is_unpacked_as_a_plain_file(tmp_path):
    link = zipfile.ZipInfo("link")
    link.external_attr = (stat.S_IFLNK | 0o777) << 16
    with unpacked(write_zip(tmp_path / "a.zip", {link: str(tmp_path)})) as folder:
        assert (folder / "link").is_file() and not (folder / "link").is_symlink()


def test_limits(tmp_path, monkeypatch):
    refused(nested(tmp_path, 4), "more than 3 deep")
    refused(write_zip(tmp_path / "zeros.zip", {"a": bytes(60 * 2**20)}), "times its size")
    monkeypatch.setattr(archives, "MAX_MEMBERS", 2)
    refused(nested(tmp_path, 3), "more than 2 members")
    monkeypatch.setattr(archives, "MAX_UNPACKED_BYTES", 100)
    refused(write_zip(tmp_path / "large.zip", {"a": bytes(60), "b": bytes(60)}), "GiB")


def test_damaged_zips(tmp_path):
    path = write_zip(tmp_path / "a.zip", {"a.csv": bytes(range(256))})
    whole = path.read_bytes()
    for content in (whole[:100], whole[:60] + b"xxxx" + whole[64:], b""):
        path.write_bytes(content)
        refused(path, "damaged or cut short")
    refused(write_zip(path, {"a": "1", "a/b": "2"}), "two members of one name")
