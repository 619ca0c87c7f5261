"""What is known of MIT's three batches beyond their files: which rows count, and the split."""

DATES = {1: "2017-05-12", 2: "2017-06-30", 3: "2018-04-12"}
ROWS = {1: 46, 2: 48, 3: 46}
# Cells that did not reach their end of life, and noisy channels.
DROPPED = {1: (8, 10, 12, 13, 22), 2: (), 3: (2, 23, 32, 37, 42, 43)}
# Batch 1's row: the row of batch 2 in which its test went on, and the cycles of life that adds.
CONTINUED = {0: (7, 662), 1: (8, 981), 2: (9, 1060), 3: (15, 208), 4: (16, 482)}


def published_split() -> dict[tuple[int, int], str]:
    """The split of each of the 124 cells, by batch and row."""
    continuations = {(2, row) for row, _ in CONTINUED.values()}
    cells = [
        (batch, row)
        for batch, rows in ROWS.items()
        for row in range(rows)
        if row not in DROPPED[batch] and (batch, row) not in continuations
    ]
    train = set(cells[1:83:2])
    return {
        cell: "train" if cell in train else "secondary_test" if cell[0] == 3 else "primary_test"
        for cell in cells
    }
