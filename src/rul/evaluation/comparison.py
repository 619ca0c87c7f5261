"""Setting finished runs side by side. Runs that differ in their seed alone form one group."""

import json
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from rul.evaluation.summary import split_order
from rul.fitting.trainer_settings import CIRCUMSTANCES
from rul.settings.dotted_keys import flattened

# These settle where a run executes and what it logs, not what it computes. The data is compared
# by its checksums.
_IGNORED_KEYS = (
    *("seed", "output_dir", "logger", "repeat.seeds", "data.root", "data.suggests"),
    *("callbacks.checkpoint_every_s", "callbacks.progress_bar"),
    *("callbacks.best_epoch_page", "callbacks.gradient_histograms"),
    *(f"trainer.{name}" for name in CIRCUMSTANCES if name not in ("accelerator", "devices")),
)
SHARED_MAE = "shared_cycles_rul_mae"

_MAX_KEYS_IN_LABEL = 3
_FLAGS = {
    "run/simulated": "Simulated data, whose figures say nothing about real cells",
    "run/looks_ahead": "Uses cycles after the one it predicts from",
    "run/mixes_cycles": "The split divides one cell's cycles, which says nothing about a new cell",
}


@dataclass(frozen=True, eq=False)
class SeedRun:
    """A finished run, or one seed of pooled repeats.

    `name` is its folder's. Runs on the same data have the same `data_id`.
    """

    name: str
    data_id: int
    seed: int
    config: Mapping[str, Any]
    provenance: Mapping[str, Any]
    metrics: Mapping[str, float]
    predictions: pd.DataFrame
    history: pd.DataFrame

    def settings(self) -> dict[str, Any]:
        return {
            key: value
            for key, value in flattened(self.config).items()
            if value is not None and not any(f"{key}.".startswith(f"{no}.") for no in _IGNORED_KEYS)
        }


Groups = Mapping[str, Sequence[SeedRun]]


def with_shared_scores(runs: Sequence[SeedRun]) -> list[SeedRun]:
    """Where runs on one split predict from different cycles, add the MAE on those they share."""
    with_rul = [run for run in runs if _gives_rul(run)]
    rows = {_scored_rows(run) for run in with_rul}
    if len(rows) < 2 or len({(_data(run), _split(run)) for run in with_rul}) > 1:
        return list(runs)
    shared = frozenset.intersection(*rows)

    def scores(run: SeedRun) -> dict[str, float]:
        table = run.predictions
        table = table[[row in shared for row in zip(table["cell_id"], table["cycle"], strict=True)]]
        found: dict[str, float] = {}
        for who, column in (("", "rul_pred"), ("baseline_", "rul_baseline")):
            errors = (table[column] - table["rul_true"]).abs().groupby(table["split"]).mean()
            found |= {f"{split}/{who}{SHARED_MAE}": mae for split, mae in errors.dropna().items()}
        return found

    return [
        replace(run, metrics={**run.metrics, **scores(run)}) if _gives_rul(run) else run
        for run in runs
    ]


def grouped(runs: Sequence[SeedRun]) -> dict[str, list[SeedRun]]:
    """By a short label. A repeated seed starts another group, so as not to shrink the spread."""
    groups: dict[Hashable, list[SeedRun]] = defaultdict(list)
    seen: Counter[Hashable] = Counter()
    for run in runs:
        key = json.dumps([run.settings(), _data(run), _split(run)], sort_keys=True, default=str)
        groups[key, seen[key, run.seed]].append(run)
        seen[key, run.seed] += 1
    firsts = [group[0] for group in groups.values()]
    labels = [_label(run, firsts) for run in firsts]
    return {
        label if labels.count(label) == 1 else f"{label} ({group[0].name})": group
        for label, group in zip(labels, groups.values(), strict=True)
    }


def score_table(groups: Groups) -> pd.DataFrame:
    """A row for each group, split and metric. `std` is the sample standard deviation over seeds."""
    rows = []
    for label, runs in groups.items():
        scores = pd.DataFrame([run.metrics for run in runs])
        for key in sorted(scores, key=lambda key: split_order(key.partition("/")[0])):
            split, _, metric = key.partition("/")
            if split == "run" or metric.startswith("baseline_"):
                continue
            values, baseline = scores[key].dropna(), scores.get(f"{split}/baseline_{metric}")
            spread = values.agg(["mean", "std", "min", "max"])
            if len(values) > 1 and spread["min"] == spread["max"]:
                spread["std"] = 0.0  # else rounding makes it nonzero
            beside = None if baseline is None else baseline.mean()
            rows.append((label, split, metric, len(values), *spread, beside))
    names = ["run", "split", "metric", "seeds", "mean", "std", "min", "max", "baseline"]
    return pd.DataFrame(rows, columns=names).astype({"baseline": float})


def settings_table(groups: Groups) -> pd.DataFrame:
    """A row for each setting that differs, a column for each group."""
    firsts = [runs[0] for runs in groups.values()]
    settings = [run.settings() | {"data.root": run.config["data"].get("root")} for run in firsts]
    keys = _differing(firsts)
    keys += ["data.root"] if len({one["data.root"] for one in settings}) > 1 else []
    rows = [
        [key, *(str(one.get(key) if one.get(key) is not None else "") for one in settings)]
        for key in keys
    ]
    return pd.DataFrame(rows, columns=["setting", *groups])


def incomparabilities(groups: Groups) -> dict[str, str]:
    """Each way in which the runs' own scores are not like for like, with the runs on each side."""
    sides = {"data differs": _sides(groups, _data), "split differs": _sides(groups, _split)}
    if not any(sides.values()):
        # A model that gives no RUL shares no score with one that does.
        with_rul = {label: runs for label, runs in groups.items() if _gives_rul(runs[0])}
        sides = {"scored cycles differ": _sides(with_rul, _scored_rows)}
    return {what: which for what, which in sides.items() if which}


def warnings_about(groups: Groups) -> list[str]:
    shared = any(SHARED_MAE in key for runs in groups.values() for key in runs[0].metrics)
    outcome = "only their scores on shared cycles" if shared else "their scores do not"
    warnings = [
        f"The {what} between these runs, so {outcome} compare: {which}."
        for what, which in incomparabilities(groups).items()
    ]
    for flag, text in _FLAGS.items():
        if labels := [label for label, runs in groups.items() if runs[0].metrics.get(flag)]:
            warnings.append(
                f"{text}: {'every run' if labels == list(groups) else '; '.join(labels)}."
            )
    return warnings


def _differing(runs: Sequence[SeedRun]) -> list[str]:
    """Of a model's own settings, only those on which runs of that one model disagree."""
    settings = [run.settings() for run in runs]

    def differs(key: str) -> bool:
        is_own = key.startswith(("model.", "features.")) and key != "model.name"
        values = defaultdict(set)
        for one in settings:
            values[one.get("model.name") if is_own else None].add(repr(one.get(key)))
        return any(len(kinds) > 1 for kinds in values.values())

    return [key for key in dict.fromkeys(key for one in settings for key in one) if differs(key)]


def _label(run: SeedRun, runs: Sequence[SeedRun]) -> str:
    settings = run.settings()
    model, data = settings.get("model.name"), settings.get("data.name")
    label = (
        str(model)
        if len({r.config["data"].get("name") for r in runs}) == 1
        else f"{model} on {data}"
    )
    alike = [
        other
        for other in runs
        if (other.config["model"].get("name"), other.config["data"].get("name")) == (model, data)
    ]
    keys = _differing(alike)
    if len(keys) > _MAX_KEYS_IN_LABEL:
        return label
    ends = [key.rpartition(".")[2] for key in keys]
    named = [
        f"{end if ends.count(end) == 1 else key}={settings.get(key, 'null')}"
        for key, end in zip(keys, ends, strict=True)
    ]
    return " ".join([label, *named])


def _sides(groups: Groups, identify: Callable[[SeedRun], Hashable]) -> str:
    sides = defaultdict(list)
    for label, runs in groups.items():
        sides[identify(runs[0])].append(label)
    return " against ".join(f"[{'; '.join(side)}]" for side in sides.values()) * (len(sides) > 1)


def _gives_rul(run: SeedRun) -> bool:
    return bool(run.predictions["rul_pred"].notna().any())


def _data(run: SeedRun) -> Hashable:
    return run.data_id


def _split(run: SeedRun) -> Hashable:
    settings = run.settings()
    mixed = settings.get("data.split.seed") if run.metrics.get("run/mixes_cycles") else None
    cells = tuple(sorted(run.provenance.get("splits", {}).items()))
    return cells, settings.get("repeat.leave_one_cell_out"), mixed


def _scored_rows(run: SeedRun) -> frozenset[tuple[str, int]]:
    rows = run.predictions[run.predictions["split"] != "train"]
    return frozenset(zip(rows["cell_id"], rows["cycle"], strict=True))
