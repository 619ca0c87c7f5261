"""Counts and lists, as messages and pages word them."""

from collections.abc import Sequence

PAST_END_OF_LIFE = "already past its end of life"


def counted(count: int, singular: str, plural: str | None = None) -> str:
    """As "1 cell" or "2,000 cells". With a verb: `counted(n, "cell has", "cells have")`."""
    return f"{count:,} {singular if count == 1 else plural or singular + 's'}"


def listed(names: Sequence[str], most: int = 3) -> str:
    """The first few names: "a, b, c and 9 more"."""
    more = len(names) - most
    return ", ".join(names[:most]) + (f" and {more:,} more" if more > 0 else "")


def first_refusal(refusals: Sequence[str]) -> str:
    """One message for when every cell was refused."""
    others = counted(len(refusals) - 1, "other cell was", "other cells were")
    return refusals[0] + (f" {others} refused too." if refusals[1:] else "")
