"""Writers of small files in the layouts of the public datasets."""

import zipfile

import h5py
import numpy as np
import pandas as pd
from scipy.io import savemat

from tests.cycling.records import charge, cycle, discharge, logged


def write_zip(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def write_calce_file(path, capacities_ah, started):
    samples = logged([cycle(ah, end_v=2.7) for ah in capacities_ah])
    table = pd.DataFrame(
        {
            "Test_Time(s)": samples.time_s,
            "Date_Time": pd.Timestamp(started) + pd.to_timedelta(samples.time_s.round(), unit="s"),
            "Cycle_Index": samples.cycle_index,
            "Current(A)": samples.current_a,
            "Voltage(V)": samples.voltage_v,
            "Charge_Capacity(Ah)": np.cumsum(np.maximum(samples.current_a, 0)) * 30 / 3600,
            "Discharge_Capacity(Ah)": samples.discharge_counter_ah,
            "Internal_Resistance(Ohm)": samples.resistance_ohm,
        }
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".parquet":
        table.to_parquet(path)
        return path
    with pd.ExcelWriter(path, engine="openpyxl") as workbook:
        pd.DataFrame({"TEST REPORT": [path.name]}).to_excel(workbook, sheet_name="Info")
        table.to_excel(workbook, sheet_name="Channel_1-008", index=False)
    return path


def nasa_record(kind, ah=1.8, capacity=None):
    if kind == "impedance":
        return {"type": kind, "data": {"Re": 0.04, "Rct": 0.07}}
    samples = logged([charge(ah) if kind == "charge" else discharge(ah, end_v=2.7, amps=2)])
    data = {
        "Voltage_measured": samples.voltage_v,
        "Current_measured": samples.current_a,
        "Temperature_measured": samples.temperature_c,
        "Time": samples.time_s - samples.time_s[0],
    }
    if kind == "discharge":
        data["Capacity"] = ah if capacity is None else capacity
    else:
        data["Current_measured"][1] = -4.0  # NASA's charges all open with this blip
    return {"type": kind, "data": data}


def nasa_records(capacities_ah):
    return [nasa_record(kind, ah) for ah in capacities_ah for kind in ("charge", "discharge")]


def write_nasa_mat(path, records, name=None):
    cycles = np.empty((1, len(records)), dtype=[("type", "O"), ("data", "O")])
    for position, record in enumerate(records):
        cycles[0, position] = (record["type"], record["data"])
    path.parent.mkdir(parents=True, exist_ok=True)
    savemat(path, {name or path.stem: {"cycle": cycles}})
    return path


def write_nasa_csv(folder, records_of_cell):
    (folder / "data").mkdir(parents=True)
    rows = []
    for name, records in records_of_cell.items():
        for test_id, record in enumerate(records):
            data, filename = dict(record["data"]), f"{len(rows) + 1:05d}.csv"
            summary = {key: data.pop(key, "") for key in ("Capacity", "Re", "Rct")}
            pd.DataFrame(data).to_csv(folder / "data" / filename, index=False)
            ids = {"battery_id": name, "test_id": test_id, "filename": filename}
            rows.append({"type": record["type"], **ids, **summary})
    pd.DataFrame(rows[::-1]).to_csv(folder / "metadata.csv", index=False)
    return folder


def mit_cycle(ah, samples=40):
    """Ten minutes of charge at 6C, then a discharge at 4C; time in minutes, current in C."""
    half = samples // 2
    done = np.arange(1, half + 1) / half
    return {
        "t": np.concatenate([[0], 10 * done, 10 + done * 60 * ah / 4.4]),
        "I": np.concatenate([[0], np.full(half, 6.0), np.full(half, -4.0)]),
        "V": np.concatenate([[3.0], 3.0 + 0.6 * done, 3.3 - 1.3 * done]),
        "T": np.full(2 * half + 1, 31.0),
        "Qdlin": np.linspace(0, ah, 1000),
        "Tdlin": np.linspace(30, 35, 1000),
    }


def write_mit_batch(folder, date, cells, samples=40):
    """`cells` holds (cycle life, capacities) a row; a capacity of 0 makes a placeholder cycle."""
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"{date}_batchdata_updated_struct_errorcorrect.mat"
    with h5py.File(path, "w", userblock_size=512) as file:
        pool, names = file.create_group("#refs#"), iter(range(10**9))

        def stored(values):
            # h5py's low level, since the memory benchmark writes a million of these.
            values, name = np.atleast_2d(values), b"%d" % next(names)
            kind, space = h5py.h5t.py_create(values.dtype), h5py.h5s.create_simple(values.shape)
            h5py.h5d.create(pool.id, name, kind, space).write(h5py.h5s.ALL, h5py.h5s.ALL, values)
            return h5py.h5r.create(pool.id, name, h5py.h5r.OBJECT)

        def text(words):
            return np.array([[ord(letter)] for letter in words], dtype=np.uint16)

        def references(group, name, refs):
            group.create_dataset(name, data=np.array(refs, dtype=h5py.ref_dtype)[:, None])

        rows = {"summary": [], "cycles": [], "cycle_life": [], "policy_readable": []}
        for life, capacities in cells:
            ah = np.array([capacities], dtype=float)
            summary, cycles = (pool.create_group(str(next(names))) for _ in range(2))
            summary["cycle"] = np.arange(1.0, ah.size + 1)[None]
            summary["QDischarge"] = summary["QCharge"] = ah
            summary["IR"], summary["Tavg"] = 0.016 * (ah > 0), 31.0 * (ah > 0)
            made = {value: mit_cycle(value, samples) for value in set(capacities)}
            for name in ("t", "I", "V", "T", "Qdlin", "Tdlin"):
                empty = np.zeros(2, dtype=np.uint64)
                references(
                    cycles, name, [stored(made[v][name] if v else empty) for v in capacities]
                )
            rows["summary"].append(summary.ref)
            rows["cycles"].append(cycles.ref)
            rows["cycle_life"].append(stored(float(life)))
            rows["policy_readable"].append(stored(text("3.6C(80%)-3.6C")))
        for name, refs in rows.items():
            references(file.require_group("batch"), name, refs)
        file["batch_date"] = text(date)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return path
