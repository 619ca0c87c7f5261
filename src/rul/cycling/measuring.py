"""The columns of a cycle table, measured on a trace's cycles."""

import numpy as np

from rul.cells import columns
from rul.cycling.cycle_finding import CycleSpans
from rul.cycling.flags import Evidence
from rul.cycling.phases import Phases
from rul.cycling.trace import Trace, changes, fill_forward
from rul.wording import counted

# Under this share of a phase's own peak current, a sample is noise or a last trickle.
TRICKLE_SHARE = 0.01
# A phase that stays this close to its last voltage while the current moves is a voltage hold.
HOLD_BAND_V = 0.03
COUNTER_TOLERANCE = 0.02
_BLIP_SHARE = 0.002  # less charge than this within a discharge is noise
# A pulse test rests this long, this often, and interrupts its discharge little otherwise.
_REST_S, _RESTS, _PAUSES_PER_REST = 240.0, 3, 5


class Measurements:
    """Every method answers with one entry, or one row of a curve, for each cycle."""

    def __init__(self, trace: Trace, spans: CycleSpans) -> None:
        self._trace, self._spans = trace, spans
        self._draining = Phases.within(
            spans.discharge_start, spans.discharge_stop, trace.direction < 0
        )
        self.coulomb_ah = self._draining.sum(trace.moved_ah[self._draining.rows])
        filling = Phases.within(spans.start, spans.discharge_start, trace.direction > 0)
        filled_ah = filling.sum(trace.moved_ah[filling.rows])
        self._filling = filling.where(~(filled_ah < 0.01 * self.coulomb_ah)[filling.cycle_of_row])
        discharge = self._without_trickle(self._draining)
        self._discharge = discharge.where(~self._holding(discharge))
        self._charge = self._without_trickle(self._filling)
        self._pulsed, self._returned_ah = self._interruptions()
        self._counted_ah = self._counted(self._draining, trace.discharge_counter_ah)
        if self._pulsed.any() and trace.discharge_counter_ah is not None:
            self._counted_ah += self._carried_over(trace.discharge_counter_ah)
        self._stated_ah = self._stated()
        drawn_ah = np.where(self._counted_ah > 0, self._counted_ah, self.coulomb_ah)
        self.capacity_ah = np.where(
            self._stated_ah > 0, self._stated_ah, drawn_ah - self._returned_ah
        )

    def scalars(self) -> dict[str, np.ndarray]:
        trace, discharge, charge = self._trace, self._discharge, self._charge
        discharge_s, charge_s = trace.interval_s[discharge.rows], trace.interval_s[charge.rows]
        constant_s = np.where(self._holding(charge), 0.0, charge_s)
        counted_ah = self._counted(self._filling, trace.charge_counter_ah)
        filled_ah = self._filling.sum(trace.moved_ah[self._filling.rows])
        measured = {
            columns.CAPACITY: self.capacity_ah,
            columns.COULOMB_CAPACITY: self.coulomb_ah - self._returned_ah,
            columns.CHARGE_CAPACITY: np.where(counted_ah > 0, counted_ah, filled_ah),
            columns.DISCHARGE_TIME: discharge.sum(discharge_s),
            columns.CHARGE_TIME: charge.sum(charge_s),
            columns.CC_CHARGE_TIME: charge.sum(constant_s),
            columns.DISCHARGE_CURRENT: discharge.mean(
                -trace.current_a[discharge.rows], discharge_s
            ),
            columns.CHARGE_CURRENT: charge.mean(trace.current_a[charge.rows], constant_s),
        }
        if trace.resistance_ohm is not None:
            logged = self._whole_cycles(trace.resistance_ohm > 0)
            measured[columns.RESISTANCE] = logged.last(trace.resistance_ohm[logged.rows])
        if trace.temperature_c is not None:
            logged = self._whole_cycles(~np.isnan(trace.temperature_c))
            measured[columns.MEAN_TEMPERATURE] = logged.mean(
                trace.temperature_c[logged.rows], trace.interval_s[logged.rows]
            )
        return measured

    def ends(self) -> dict[str, np.ndarray]:
        """The voltage at which each charge ended, and when each cycle did."""
        trace, last = self._trace, np.maximum(self._spans.discharge_stop - 1, 0)
        ends = {
            # The last voltage, since the highest may be an overshoot.
            columns.MAX_VOLTAGE: self._charge.last(trace.voltage_v[self._charge.rows]),
            columns.TEST_TIME: trace.clock_s[last].round(3),
        }
        if trace.date_s is not None:
            dated = np.flatnonzero(~np.isnan(trace.date_s))
            near = dated[np.maximum(np.searchsorted(dated, last, side="right") - 1, 0)]
            date_s = np.round(trace.date_s[near] + trace.clock_s[last] - trace.clock_s[near])
            date_s[(trace.part[near] != trace.part[last]) | (np.abs(date_s) > 9e9)] = np.nan
            ends[columns.DATE] = (1000 * date_s).astype("datetime64[ms]")
        return ends

    def time_curves(self) -> dict[str, np.ndarray]:
        return {
            columns.DISCHARGE_VOLTAGE: self._voltage_over_time(self._discharge),
            columns.CHARGE_VOLTAGE: self._voltage_over_time(self._charge),
        }

    def charge_profiles(self) -> dict[str, np.ndarray]:
        trace, charge = self._trace, self._charge
        curves = {}
        for name, values in (
            (columns.CHARGE_PROFILE_VOLTAGE, trace.voltage_v),
            (columns.CHARGE_PROFILE_CURRENT, trace.current_a),
            (columns.CHARGE_PROFILE_TEMPERATURE, trace.temperature_c),
        ):
            if values is not None:
                curves[name] = charge.run_means(values[charge.rows], columns.CHARGE_PROFILE_POINTS)
        return curves

    def voltage_curves(self, start_v: float, end_v: float) -> dict[str, np.ndarray]:
        trace, discharge, points = self._trace, self._discharge, columns.VOLTAGE_GRID_POINTS
        depth = (start_v - trace.voltage_v[discharge.rows]) / (start_v - end_v)
        # The integral gives the shape; the scale is the capacity's, so that the two agree.
        scale = self.capacity_ah / np.where(self.coulomb_ah > 0, self.coulomb_ah, np.nan)
        drained_ah = discharge.running_sum(trace.moved_ah[discharge.rows])
        qdlin_ah = discharge.interpolate(depth, drained_ah * scale[discharge.cycle_of_row], points)
        curves = {columns.QDLIN: qdlin_ah}
        if trace.temperature_c is not None:
            temperature_c = trace.temperature_c[discharge.rows]
            logged = ~np.isnan(temperature_c)
            curves[columns.TDLIN] = discharge.where(logged).interpolate(
                depth[logged], temperature_c[logged], points
            )
        return curves

    def evidence(self) -> Evidence:
        trace, discharge, charge = self._trace, self._discharge, self._charge
        discharge_v, charge_a = trace.voltage_v[discharge.rows], trace.current_a[charge.rows]
        # A current that overshoots for an instant is not the charge's peak.
        lasting_a = np.where(trace.interval_s[charge.rows] >= 0.5, charge_a, 0)
        lasting_a[charge.starts[charge.sizes > 3]] = 0
        peak_a = np.where(charge.max(lasting_a) > 0, charge.max(lasting_a), charge.max(charge_a))
        spikes_before = np.searchsorted(
            trace.spikes, [self._spans.start, self._spans.discharge_stop]
        )
        return Evidence(
            capacity_ah=self.capacity_ah,
            discharge_samples=discharge.count(),
            discharge_first_v=discharge.first(discharge_v),
            discharge_lowest_v=discharge.min(discharge_v),
            charge_highest_v=charge.max(trace.voltage_v[charge.rows]),
            charge_last_share=charge.last(charge_a) / peak_a,
            has_spike=spikes_before[1] > spikes_before[0],
            is_pulsed=self._pulsed,
        )

    def notes(self) -> list[str]:
        notes = self._counter_notes()
        if driven := int((self._returned_ah > COUNTER_TOLERANCE * self.coulomb_ah).sum()):
            notes.append(
                f"In {counted(driven, 'cycle')} charge came back during the discharge, as in a "
                "drive cycle. The capacity is net of it."
            )
        return notes

    def _counter_notes(self) -> list[str]:
        """Where the cycler's discharge counter and the integrated current disagree."""
        counter_ah, draining = self._trace.discharge_counter_ah, self._draining
        if counter_ah is None:
            return []
        if (stated := self._stated_ah > 0).any():
            row = stated.argmax()
            return [
                "Each sample repeats its cycle's capacity, which is used: in cycle "
                f"{self._spans.number[row]} it is {self._stated_ah[row]:.4g} Ah, and the current "
                f"integrates to {self.coulomb_ah[row]:.4g} Ah."
            ]
        peak_ah = draining.max(np.nan_to_num(np.abs(counter_ah[draining.rows])))
        # A share of the largest cycle as well, since one interval is much of a tiny discharge.
        slack_ah = COUNTER_TOLERANCE * np.fmax(self.coulomb_ah, np.nanmax(self.coulomb_ah) / 2)
        unusable = ~(self._counted_ah > 0) & (self.coulomb_ah > slack_ah)
        differs = (self._counted_ah > 0) & (np.abs(self._counted_ah - self.coulomb_ah) > slack_ah)
        restarts = ~unusable & ~differs & (peak_ah < self.coulomb_ah - slack_ah)
        notes = []
        for disagreeing, counted_ah, outcome in (
            (
                differs,
                self._counted_ah,
                "The counter is used; check the units of time and current.",
            ),
            (restarts, peak_ah, "The counter restarts within the discharge; its pieces are added."),
            (unusable, peak_ah, "The counter stands still or leaps, so the integral is used."),
        ):
            # A pulse test's steps are counted in the cycler's own way.
            if (cycles := disagreeing & ~self._pulsed).any():
                row = cycles.argmax()
                notes.append(
                    "The discharge counter and the integrated current disagree in "
                    f"{counted(cycles.sum(), 'cycle')}: in cycle {self._spans.number[row]} the "
                    f"counter gives {counted_ah[row]:.4g} Ah and the current "
                    f"{self.coulomb_ah[row]:.4g} Ah. " + outcome
                )
        return notes

    def _stated(self) -> np.ndarray:
        """The capacities, if the "counter" repeats its cycle's on each sample; else NaN."""
        counter_ah, draining = self._trace.discharge_counter_ah, self._draining
        if counter_ah is not None and not (self._counted_ah > 0.5 * self.coulomb_ah).all():
            readings_ah = np.abs(counter_ah[draining.rows])
            stated_ah = draining.max(readings_ah)
            still = (stated_ah == draining.min(readings_ah)) & (draining.count() > 2)
            fits = still & (np.abs(stated_ah - self.coulomb_ah) < 0.15 * self.coulomb_ah)
            # One value throughout is a rating, not a measurement.
            if fits.mean() > 0.5 and (len(fits) == 1 or np.ptp(stated_ah[fits]) > 0):
                return np.where(still, stated_ah, np.nan)
        return np.full(draining.cycles, np.nan)

    def _interruptions(self) -> tuple[np.ndarray, np.ndarray]:
        """Whether each discharge is a pulse test, and the charge that a drive cycle returns."""
        trace, spans, draining = self._trace, self._spans, self._draining
        at = np.flatnonzero(np.diff(draining.rows) > 1)
        at = at[draining.cycle_of_row[at] == draining.cycle_of_row[at + 1]]
        if not len(at):
            return np.zeros(draining.cycles, dtype=bool), np.zeros(draining.cycles)
        before, after, cycle = draining.rows[at], draining.rows[at + 1], draining.cycle_of_row[at]
        charging_s = np.cumsum(np.where(trace.direction > 0, trace.interval_s, 0))
        paused_s = trace.clock_s[after - 1] - trace.clock_s[before]
        rested = paused_s - (charging_s[after] - charging_s[before]) >= _REST_S
        rests = np.bincount(cycle[rested], minlength=draining.cycles)
        pauses = np.bincount(cycle, minlength=draining.cycles)
        pulsed = (rests >= _RESTS) & (pauses <= _PAUSES_PER_REST * rests)

        returning = Phases.within(spans.discharge_start, spans.discharge_stop, trace.direction > 0)
        moved_ah = np.nan_to_num(returning.sum(trace.moved_ah[returning.rows]))
        counted_ah = self._counted(returning, trace.charge_counter_ah)
        returned_ah = np.where(np.abs(counted_ah - moved_ah) < 0.3 * moved_ah, counted_ah, moved_ah)
        driven = (returned_ah > _BLIP_SHARE * self.coulomb_ah) & (returned_ah < self.coulomb_ah)
        return pulsed, np.where(driven & ~pulsed, returned_ah, 0.0)

    def _carried_over(self, counter_ah: np.ndarray) -> np.ndarray:
        """What a counter that restarts with the steps held already as a pulse test's steps began.

        Maccor starts a step at the count of the pulse before it, and its total for the cycle
        includes that. The capacity follows the cycler; the integral is the charge that flowed.
        """
        draining, counter_ah = self._draining, np.nan_to_num(np.abs(fill_forward(counter_ah)))
        rows, earlier = draining.rows, np.append(draining.rows[:1], draining.rows[:-1])
        restarts = np.cumsum(np.diff(counter_ah, prepend=0) < 0)
        held_ah = counter_ah[rows - 1]
        carried = (restarts[rows - 1] > restarts[earlier]) & (counter_ah[rows] >= held_ah)
        carried[draining.starts] = False
        return draining.sum(np.where(carried & self._pulsed[draining.cycle_of_row], held_ah, 0))

    def _whole_cycles(self, wanted: np.ndarray) -> Phases:
        return Phases.within(self._spans.start, self._spans.discharge_stop, wanted)

    def _without_trickle(self, phases: Phases) -> Phases:
        size_a = np.abs(self._trace.current_a[phases.rows])
        return phases.where(size_a >= TRICKLE_SHARE * phases.max(size_a)[phases.cycle_of_row])

    def _counted(self, phases: Phases, counter_ah: np.ndarray | None) -> np.ndarray:
        """What a counter gained during each phase, whenever it restarts; NaN if it leaps."""
        if counter_ah is None:
            return np.full(phases.cycles, np.nan)
        rows, moved_ah = phases.rows, self._trace.moved_ah[phases.rows]
        counter_ah = np.abs(fill_forward(counter_ah))
        now_ah, before_ah = counter_ah[rows], np.nan_to_num(counter_ah[np.maximum(rows - 1, 0)])
        gain_ah = np.nan_to_num(np.where(now_ah < 0.5 * before_ah, now_ah, now_ah - before_ah))
        total_ah = phases.sum(moved_ah)[phases.cycle_of_row]
        # A file's first reading may hold what the counter had gathered before the file began.
        inherited = changes(self._trace.part)[rows] & (np.abs(gain_ah) > 0.05 * total_ah)
        gain_ah[inherited] = moved_ah[inherited]
        counted_ah = phases.sum(gain_ah)
        leaps = (np.abs(gain_ah) > 0.2 * counted_ah[phases.cycle_of_row]) & (
            moved_ah < 0.02 * total_ah
        )
        return np.where(phases.sum(leaps.astype(float)) > 0, np.nan, counted_ah)

    def _holding(self, phases: Phases) -> np.ndarray:
        """True for each sample that belongs to a constant-voltage hold."""
        voltage_v = self._trace.voltage_v[phases.rows]
        current_a = self._trace.current_a[phases.rows]
        short_of_end_v = (phases.last(voltage_v)[phases.cycle_of_row] - voltage_v) * np.sign(
            current_a
        )
        near_end = short_of_end_v <= HOLD_BAND_V
        near_end[phases.starts] = False
        position = np.arange(len(voltage_v))
        entry = np.maximum.accumulate(np.where(near_end, 0, position))
        moved = near_end & (np.abs(current_a / current_a[entry] - 1) > 0.03)
        return np.maximum.accumulate(np.where(moved, position, -1)) > entry

    def _voltage_over_time(self, phases: Phases) -> np.ndarray:
        elapsed_s = phases.running_sum(self._trace.interval_s[phases.rows])
        duration_s = np.maximum(phases.last(elapsed_s), 1e-9)[phases.cycle_of_row]
        return phases.interpolate(
            elapsed_s / duration_s, self._trace.voltage_v[phases.rows], columns.TIME_GRID_POINTS
        )
