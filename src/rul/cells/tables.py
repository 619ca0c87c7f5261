"""Cycle tables on disk: `cells.csv` and one Parquet file a cell."""

from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq

from rul.cells.cell import Cell

INDEX_NAME = "cells.csv"


def is_cycle_tables(folder: Path) -> bool:
    return (folder / INDEX_NAME).is_file()


def read_cycle_tables(folder: Path) -> list[Cell]:
    cells = []
    for row in pd.read_csv(folder / INDEX_NAME, dtype={"cell_id": str}).to_dict("records"):
        known = {name: value for name, value in row.items() if pd.notna(value)}
        cell_id = known.pop("cell_id")
        life = known.pop("cycle_life", None)
        cells.append(
            Cell(
                cell_id=cell_id,
                nominal_capacity_ah=known.pop("nominal_capacity_ah"),
                cycles=pq.ParquetFile(folder / f"{cell_id}.parquet").read().to_pandas(),
                cycle_life=None if life is None else int(life),
                split=known.pop("split", None),
                grid_start_v=known.pop("grid_start_v", None),
                grid_end_v=known.pop("grid_end_v", None),
                metadata=known,
            )
        )
    return cells
