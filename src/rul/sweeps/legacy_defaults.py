"""Continuing a sweep that began under an earlier release's defaults and search spaces."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from rul.runs import folder as run_folder
from rul.settings.dotted_keys import assigned, flattened
from rul.sweeps.space import Space

# In `sweep.yaml`. Raise it with any change to what `conf/` gives a sweep, or the same command
# would be refused for sweeps that are under way. A file without the key has the first edition.
EDITION_KEY, EDITION = "defaults_edition", 2

_SECTIONS = ("model", "features", "evaluation")


def with_original_settings(values: Mapping[str, Any], given: Sequence[str]) -> Mapping[str, Any]:
    """`values` with the settings of such a sweep in `output_dir`, if there is one.

    The keys that the command line has `given` stay, so a change of those is still refused.
    """
    folder = Path(str(values["output_dir"])).expanduser()
    if not (folder / run_folder.SWEEP).is_file():
        return values
    stored = run_folder.read_config(folder, run_folder.SWEEP)
    is_same_model = flattened(stored).get("model.name") == values["model"].get("name")
    if stored.get(EDITION_KEY) == EDITION or not is_same_model:
        return values

    def is_given(key: str) -> bool:
        return any(f"{key}.".startswith(f"{one}.") or one.startswith(f"{key}.") for one in given)

    def only_given(flat: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
        return {key: value for key, value in flat.items() if is_given(prefix + key)}

    # `model=dual_cnn` names a file of defaults, not a setting.
    given = [key for key in given if "." in key]
    now = flattened({name: values.get(name) or {} for name in _SECTIONS})
    space_now = Space.parse(values["sweep"]["space"]).description()
    space = stored["sweep"]["space"] | only_given(space_now, "sweep.space.")
    begun = {name: stored[name] for name in _SECTIONS if name in stored}
    return assigned(
        {**values, **begun, "sweep": {**values["sweep"], "space": space}}, only_given(now)
    )
