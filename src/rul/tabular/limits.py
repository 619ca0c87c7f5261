"""How large a table may be. Each limit is checked before the work that it guards."""

from rul.errors import RulError

MAX_BYTES = 2 * 1024**3  # of a file, and of a gzip, workbook or Parquet file once unpacked
MAX_PACKING_RATIO = 300
SMALL_BYTES = 50 * 1024**2  # up to this, a file may unpack by any factor
MAX_VALUES = 250_000_000  # rows times columns
MAX_COLUMNS = 16_384
HEADER_SEARCH_LINES = 1_000


def check_bytes(source: str, size: int, *, packed_size: int | None = None) -> None:
    if size > MAX_BYTES:
        raise RulError(
            f"{source}: {'' if packed_size is None else 'unpacked, '}it is larger than the limit "
            f"of {MAX_BYTES / 1024**3:g} GiB. Split it into several files in one folder, "
            "or export fewer columns."
        )
    if packed_size is not None and size > max(SMALL_BYTES, MAX_PACKING_RATIO * packed_size):
        raise RulError(
            f"{source}: it unpacks to more than {MAX_PACKING_RATIO} times its size, which "
            "measurements do not. If you trust it, save it as plain CSV."
        )


def check_shape(source: str, rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS or rows * columns > MAX_VALUES:
        raise RulError(
            f"{source}: it spans {rows:,} rows and {columns:,} columns; the limits are "
            f"{MAX_COLUMNS:,} columns and {MAX_VALUES:,} values. Remove the columns that are "
            "not needed, or split it into several files in one folder."
        )
