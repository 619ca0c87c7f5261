"""A study that many processes share: each takes the next trial, and none takes one twice."""

import zlib
from collections.abc import Container, Generator, Iterator
from contextlib import contextmanager

import optuna
from optuna.samplers import TPESampler
from optuna.trial import FrozenTrial, Trial, TrialState

from rul.datamodules.splits import Splits
from rul.errors import RulError
from rul.runs.checksums import DataChecksums
from rul.runs.legacy_fingerprint import TRUST_HINT, is_legacy_data
from rul.sweeps.database import Database, address, open_database
from rul.sweeps.plan import Plan

FORMAT_VERSION = 1
REQUEUED = "given_back"

_RANDOM_TRIALS = 8
# A trial that kills its process, by running out of memory for one, must not be retried for ever.
_MAX_ATTEMPTS = 2


class SharedStudy:
    def __init__(self, plan: Plan, database: Database) -> None:
        self.plan, self.database, self.name = plan, database, plan.settings.name
        with self.locked():
            self.optuna = optuna.create_study(
                storage=database.storage, study_name=self.name, load_if_exists=True
            )

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Held for the moment it takes to hand out a trial or to write the results."""
        with self.database.locked(f"study {self.name}"):
            yield

    def trials(self) -> list[FrozenTrial]:
        trials = self.optuna.get_trials(deepcopy=False)
        return [trial for trial in trials if trial.state != TrialState.WAITING]

    def register_or_check(self, splits: Splits) -> None:
        """Record a new study's settings and data; refuse an existing study with others."""
        checksums = DataChecksums.of(splits.train + splits.val)
        data = {
            "checksums": checksums.model_dump(mode="json"),
            "val_cells": sorted(cell.cell_id for cell in splits.val),
        }
        with self.locked():
            if "rul" not in self.optuna.user_attrs and not self.trials():
                ours = {"format_version": FORMAT_VERSION, "settings": self.plan.identity()}
                # Release 0.1 reads "data", and so refuses this study with a message.
                self.optuna.set_user_attr("rul", ours | data | {"data": None})
        stored = self.optuna.user_attrs.get("rul", {})
        where = f"{address(self.plan)}: the study {self.name}"
        remedy = "choose another output_dir" + " and sweep.name" * bool(self.plan.settings.storage)
        if stored.get("format_version") != FORMAT_VERSION:
            raise RulError(f"{where} was not made by this version of rul. Please {remedy}.")
        self.plan.refuse_if_other(stored["settings"], where, remedy)

        changed, remedy = f"{where} began on other data", f"Restore the data, or {remedy}."
        if "checksums" not in stored:
            groups = [splits.train, splits.val]
            if not is_legacy_data(stored["data"], groups, self.plan.base.data.name):
                raise RulError(f"{changed}. {remedy} {TRUST_HINT}")
            with self.locked():
                self.optuna.set_user_attr("rul", stored | data)
        elif difference := DataChecksums.model_validate(stored["checksums"]).difference(checksums):
            raise RulError(f"{changed}: {difference}. {remedy}")
        elif stored["val_cells"] != data["val_cells"]:
            raise RulError(f"{changed}: the splits hold other cells. {remedy}")

    def take_trials(self, but: Container[int] = ()) -> Generator[Trial, None, None]:
        """Each is this process's until the next is asked for. Abandoned trials come first."""
        while True:
            with self.locked():
                trial = self._abandoned_trial(but) or self._new_trial()
                if trial is None:
                    return
                trial.set_user_attr("attempts", trial.user_attrs.get("attempts", 0) + 1)
                if trial.user_attrs.get(REQUEUED):
                    trial.set_user_attr(REQUEUED, False)
                self.plan.space.sample(trial)
            try:
                yield trial
            finally:
                self.database.unlock(self._lock_of(trial.number))

    def requeue(self, trial: Trial) -> None:
        """Leave it unfinished for another worker, or another day. This attempt does not count."""
        trial.set_user_attr("attempts", trial.user_attrs["attempts"] - 1)
        trial.set_user_attr(REQUEUED, True)

    def _abandoned_trial(self, but: Container[int]) -> Trial | None:
        for frozen in self.trials():
            lock = self._lock_of(frozen.number)
            is_wanted = frozen.state == TrialState.RUNNING and frozen.number not in but
            if not is_wanted or not self.database.try_lock(lock):
                continue
            storage = self.database.storage
            trial_id = storage.get_trial_id_from_study_id_trial_number(
                storage.get_study_id_from_name(self.name), frozen.number
            )
            # Its worker may have finished it since the trials were listed.
            if storage.get_trial(trial_id).state == TrialState.RUNNING:
                self._seed_sampler(frozen.number)
                trial = Trial(self.optuna, trial_id)
                if trial.user_attrs.get("attempts", 0) < _MAX_ATTEMPTS:
                    return trial
                trial.set_user_attr("error", f"its process died {_MAX_ATTEMPTS} times")
                self.optuna.tell(trial, state=TrialState.FAIL)
            self.database.unlock(lock)
        return None

    def _new_trial(self) -> Trial | None:
        plan, number = self.plan, len(self.trials())
        if number >= plan.n_trials:
            return None
        if not self.optuna.get_trials(deepcopy=False, states=[TrialState.WAITING]):
            if plan.settings.sampler == "grid":
                self.optuna.enqueue_trial(plan.space.grid()[number])
            elif number == 0:
                # The config's own values go first, as the score to beat.
                self.optuna.enqueue_trial(plan.space.params(plan.base_settings()))
        self._seed_sampler(number)
        trial = self.optuna.ask()
        self.database.try_lock(self._lock_of(trial.number))
        return trial

    def _seed_sampler(self, number: int) -> None:
        """By trial, so that neither another worker nor a continued sweep repeats a draw."""
        seed = zlib.crc32(f"{self.plan.base.seed} {number}".encode())
        self.optuna.sampler = TPESampler(n_startup_trials=_RANDOM_TRIALS, seed=seed)

    def _lock_of(self, number: int) -> str:
        return f"trial {number} of {self.name}"


@contextmanager
def open_study(plan: Plan) -> Iterator[SharedStudy]:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    with open_database(plan) as database:
        yield SharedStudy(plan, database)
