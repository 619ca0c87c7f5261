"""The kinds of cycle."""

MEANINGS = {
    "ageing": "A full discharge under the test's usual conditions.",
    "check-up": "A full discharge that is put in to measure the capacity.",
    "partial": "A cycle over a part of the capacity.",
    "formation": "One of a new cell's slow first cycles.",
    "rate test": "A discharge at another current than usual.",
    "pulse test": "A discharge in steps, with pulses to measure resistance.",
    "opening": "A first discharge, of a cell that had not been filled.",
    "stopped": "A discharge that ended early.",
    "excursion": "A capacity that leaves the cell's trend, as in a cold spell.",
    "faulty": "A cycle with a quality flag or no capacity.",
}
KINDS = tuple(MEANINGS)
