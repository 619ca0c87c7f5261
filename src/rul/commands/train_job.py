"""One job of Hydra's: a run, or a sweep. A launcher may execute it in another process."""

import os
import sys
import traceback
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from rul.configs.composing import explained_config_errors, resolved
from rul.configs.keys import check_keys, key_of
from rul.errors import RulError, exit_on_user_error
from rul.fitting.startup import heavy_imports
from rul.settings.dotted_keys import assigned, differing
from rul.settings.logger_names import is_run_name
from rul.settings.targets import TARGET


class RemoteJobError(Exception):
    """How a job in another process reports its failure; Hydra raises it in the first one."""


def run_job(config: DictConfig, *, listed: Sequence[str]) -> bool:
    """Whether the job succeeded; if not, it has printed why.

    `listed` holds the keys for which the command line lists several values.
    """
    job = HydraConfig.get()
    is_multirun = job.mode == RunMode.MULTIRUN
    varied = {key_of(key) for key in (*listed, *(job.sweeper.get("params") or ()))}
    swept = [word.removeprefix("++") for word in job.overrides.task if key_of(word) in varied]
    if swept and is_multirun and os.getenv("RANK", os.getenv("SLURM_PROCID", "0")) == "0":
        print(f"Job {job.job.num}: {' '.join(swept)}", flush=True)
    try:
        with exit_on_user_error(), explained_config_errors():
            values = resolved(config)
            check_keys(values)
            _dispatch(_with_run_name(values, config, swept), only_job=not varied)
        return True
    except SystemExit as stop:
        if stop.code != 1:
            raise
        cause = str(stop.__context__)
    except Exception as error:
        # The other jobs of a multirun go on.
        traceback.print_exc()
        cause = repr(error)
    finally:
        if is_multirun:
            with suppress(OSError):
                Path(job.runtime.output_dir).rmdir()
    if is_multirun and not job.launcher["_target_"].endswith("BasicLauncher"):
        raise RemoteJobError(
            f"job {job.job.num} failed: {cause} The jobs' logs are under {job.sweep.dir}."
        )
    return False


def _with_run_name(
    values: dict[str, Any], config: DictConfig, swept: Sequence[str]
) -> dict[str, Any]:
    """A multirun's job is named in W&B by its `swept` overrides, unless the user's name varies."""
    logger = values.get("logger")
    if not swept or not isinstance(logger, dict) or TARGET in logger:
        return values
    if "wandb" not in logger.get("chosen", ()) and logger.get("name") != "wandb":
        return values
    if "logger.name" in map(key_of, swept) or OmegaConf.is_interpolation(config.logger, "name"):
        return values
    if is_run_name(name := logger.get("name")):
        shown = swept
    else:
        name = Path(HydraConfig.get().runtime.output_dir).name
        # The folder's name holds the model, the data and the seed already.
        shown = [word for word in swept if not _is_in_folder_name(word, name)]
    return assigned(values, {"logger.run_name": " ".join([str(name), *shown])})


def _is_in_folder_name(override: str, name: str) -> bool:
    return key_of(override) in ("model", "data", "seed") and override.partition("=")[2] in name


def _dispatch(values: dict[str, Any], only_job: bool) -> None:
    job = HydraConfig.get()
    keys = [key_of(word) for word in job.overrides.task]
    is_multirun, folder_given = job.mode == RunMode.MULTIRUN, "output_dir" in keys
    if not is_multirun and not folder_given and job.run.dir != ".":
        values["output_dir"], folder_given = job.runtime.output_dir, True
    if "sweep" in values:
        if values["resume"] is not None:
            raise RulError("a sweep takes no resume=. The same command continues it.")
        if is_multirun:
            values["output_dir"] = str(job.sweep.dir)
        _sweep(values, keys, in_subfolder=not (folder_given and only_job))
    elif values["resume"] is not None:
        from rul.configs.resuming import resumed_values

        _run(resumed_values(values, keys), resume=True)
    elif is_multirun:
        _run(values | {"output_dir": job.runtime.output_dir}, resume=None)
    else:
        _run(values, resume=False, name_folder=not folder_given)


def _run(values: dict[str, Any], *, resume: bool | None, name_folder: bool = False) -> None:
    """With `resume` None, an unfinished run of this very config goes on, as a requeued job must."""
    with heavy_imports():
        from rul.configs.resuming import resume_command
        from rul.fitting import ranks
        from rul.reports.terminal import print_result
        from rul.runs import folder as run_folder
        from rul.runs.config import RunConfig
        from rul.runs.run import run

    config = RunConfig.from_values(values)
    with ranks.joined(config.trainer) as leads:
        if not leads:
            return
        if name_folder:
            folder = _new_folder(f"{config.folder}_{config.model['name']}_{config.data.name}")
            config = config.model_copy(update={"output_dir": str(folder)})
        if resume is None:
            resume = (
                (config.folder / run_folder.CONFIG).is_file()
                and not run_folder.is_finished(config.folder)
                and _is_stored(config.stored_values(), run_folder.read_config(config.folder))
            )
        announce = partial(print_result, report=config.folder / run_folder.REPORT)
        try:
            run(config, resume=resume, announce=announce)
        except KeyboardInterrupt:
            begun = (config.folder / run_folder.CONFIG).is_file()
            if begun and not run_folder.is_finished(config.folder):
                command = resume_command(config.folder, config.stored_values())
                print(f"To continue: {command}", file=sys.stderr)
            raise
        finally:
            if name_folder:
                with suppress(OSError):
                    config.folder.rmdir()


def _is_stored(values: dict[str, Any], stored: dict[str, Any]) -> bool:
    """An earlier release's run lacks the settings added since. Their defaults stand in."""
    from rul.runs.config import RunConfig

    changed = differing(values, RunConfig.parse(stored, "").stored_values())
    return not set(changed) - {"logger.run_name"}


def _sweep(values: dict[str, Any], keys: Sequence[str], *, in_subfolder: bool) -> None:
    with heavy_imports():
        from rul.sweeps.plan import Plan
        from rul.sweeps.results import print_outcome
        from rul.sweeps.sweep import sweep

    plan = Plan.from_values(values, fixed=keys)
    print_outcome(sweep(plan.in_subfolder() if in_subfolder else plan))


def _new_folder(stem: str) -> Path:
    """Made at once, because another run may have started in the same second."""
    folder, numbers = Path(stem), count(2)
    folder.parent.mkdir(parents=True, exist_ok=True)
    while True:
        with suppress(FileExistsError):
            folder.mkdir()
            return folder
        folder = Path(f"{stem}_{next(numbers)}")
