import json
import shutil

import pytest

import rul


@pytest.fixture
def folder(trained, tmp_path):
    return shutil.copytree(trained("mean_life")[0] / "model", tmp_path / "model")


def test_it_holds_json_and_safetensors_and_no_path(trained, folder):
    assert sorted(path.name for path in folder.iterdir()) == ["model.json", "state.safetensors"]
    assert str(trained("mean_life")[0].parent) not in (folder / "model.json").read_text()


def test_it_and_its_run_record_the_release_that_wrote_them(trained, folder):
    provenance = json.loads((trained("mean_life")[0] / "provenance.json").read_text())
    description = json.loads((folder / "model.json").read_text())
    assert description["rul_version"] == provenance["versions"]["rul"] == rul.__version__ != "0.1.0"


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"format_version": 2}, "version 2 is newer.*Upgrade"),
        ({"model": {"name": "os.system"}}, "there is no model 'os.system'"),
        ({"model": {"name": "registry"}}, "there is no model 'registry'"),
        ({"model": {"name": "mean_life", "_target_": "os.system"}}, "_target_.*no such setting"),
        ({"training": {}}, "training.data_name"),
    ],
)
def test_a_description_that_is_not_ours_is_refused(folder, changes, cause):
    path = folder / "model.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))
    with pytest.raises(rul.RulError, match=cause):
        rul.load(folder)


@pytest.mark.parametrize("name", ["model.json", "state.safetensors"])
def test_a_truncated_file_is_named(folder, name):
    (folder / name).write_bytes((folder / name).read_bytes()[:-5])
    with pytest.raises(rul.RulError, match=f"{name}.*damaged"):
        rul.load(folder)


def test_a_folder_without_a_model_is_named(tmp_path):
    with pytest.raises(rul.RulError, match="nowhere: there is no such folder"):
        rul.load(tmp_path / "nowhere")
