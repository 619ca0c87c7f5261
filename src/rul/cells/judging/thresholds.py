"""Every threshold by which a record is judged, with its reason. Shares are fractions of 1."""

# Two discharges are made under other conditions if they differ by more than one of these.
CURRENT_RATIO = 1.35  # the usual C-rates are 1.5 times apart or more
TEMPERATURE_C = 8.0  # chambers are set 10 °C apart, and a cell warms itself by less
UPPER_CUTOFF_V = 0.06  # 0.1 V less takes about a tenth of an oxide cell's charge
LOWER_CUTOFF_V = 0.12  # the last sample of a discharge scatters by up to this
STEEP_BELOW_V = 2.85  # under this the voltage falls so fast that the last sample is chance,
STEEP_CUTOFF_V = 0.5  # and scatters by up to this

# Steps of capacity from one cycle to the next, as shares, that are still ageing.
FALL = 0.055  # rates that take turns, and knees, step by up to 5%
FLAGGED_FALL = 0.05  # a discharge that is left out gets a flag if it is this much too low
RISE = 0.04  # where the current is unknown, more may be a slower discharge
REGENERATION = 0.15  # what a long rest gives back at the same current
FADE_PER_CYCLE = 0.005  # what may be lost in each cycle that was not measured
SPARSE_CYCLES = 10  # over a longer gap a knee may take any share
NOISE_QUARTILES = 14  # lower quartiles of recent steps: 4.5 standard deviations of normal noise
OUTLIER_STEPS = 8  # median steps, which is as much, for a flag or the end of formation
NEAR_BASELINE = 0.6  # of the allowed step; nearer than this, no other regime is tried
KNEE_FALL, KNEE_ROWS = 0.015, 4  # after so many such falls in a row, a steeper one is the knee
FORMATION_STEP = 0.02  # a larger step among a smooth record's first cycles is formation
SAME_CAPACITY = 0.01  # other conditions that change the capacity by less do not matter
DOUBLE_TOLERANCE = 0.1  # a row this close to twice the usual capacity holds two discharges

# Full and partial discharges. The capacities are shares of the nominal one.
SURELY_FULL = 0.95  # full whatever its voltages
LEAST_FULL, MOST_FULL = 0.82, 1.3  # the range of a young cell's full discharge
LOW_START = 0.7  # second-life cells start above this
MID_LIFE_CYCLE = 50  # a record that starts later may start lower still
CHECK_UP_SHARE = 0.15  # of the cycles; slow discharges that are more frequent are the protocol
SET_CHARGE_DRIFT = 0.0025  # a capacity that drifts less in 50 cycles was set, not measured
NARROWER_SHARE = 0.25  # of the voltage range; the steep end below it holds little charge
# As (lower, upper) volts. No cell goes from full to empty within a shallow window, and a cell
# that spans a deep one does: first for phosphate cathodes, then for oxides.
SHALLOW_WINDOWS_V = ((2.6, 3.48), (3.03, 4.06), (3.35, 4.4))
DEEP_WINDOWS_V = ((2.6, 3.55), (3.05, 4.09))

# The cycles for which a new regime must last before it becomes the baseline.
START_ROWS = 10  # a baseline with fewer rows may be only the start of the test
AFTER_START_CYCLES = 3  # it follows such a start; set-up steps are shorter
AFTER_RISE_CYCLES = 6  # it is higher, or returns; check-ups are shorter
AFTER_FALL_CYCLES = 20  # it is lower; most cold spells and rate tests are shorter
AFTER_CHANGE_CYCLES = 30  # its conditions differ, which explains its capacity
AFTER_FATAL_CHANGE_CYCLES = 100  # they differ, and its capacity would end the cell's life

# The end of life.
MEDIAN_CYCLES = 11  # the window that is customary for CALCE's noisy records
RECOVERY = 0.025  # above the threshold by this share is more than a rest gives a spent cell
RECOVERY_CYCLES = 25  # and longer than what a rest gives back lasts
LABEL_BEYOND_RECORD = 0.03  # published records stop up to this share short of their label

# Sudden failure. The capacities are shares of the level before.
SUDDEN_FALL = 0.1  # about twice what ageing takes in a cycle
COLLAPSED = 0.5  # a capacity that keeps falling to under this is no cold spell
EMPTY = 0.1  # a discharge under this measures no capacity
DEAD = 0.01  # nor does any protocol ask for so little
FAILURE_ROWS = 3  # a restart and the export may each cut one discharge short

# A cell was removed if cells that started with it went on for longer than each of these.
REMOVED_DAYS = 3  # a rack's files are exported within a few days
REMOVED_SHARE = 0.05  # of the test's duration; a long test's files are exported further apart
REMOVED_INTERVALS = 3  # times the cell's own usual time between rows, as between check-ups
