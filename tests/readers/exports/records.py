"""A cycling test whose capacities are known by construction: current times duration."""

import numpy as np
import pandas as pd

CURRENT_A = 2.0
CAPACITIES_AH = (2.0, 1.96, 1.92, 1.88)
PLAIN = {"time": "Time (s)", "voltage": "Voltage (V)", "current": "Current (A)"}


def record(capacities_ah=CAPACITIES_AH, start="2024-03-01 20:00:00", points=40):
    """Charge, rest, discharge and rest for each capacity, logged at the end of each interval."""
    steps, clock_s = [], 0.0
    for cycle, capacity_ah in enumerate(capacities_ah, start=1):
        for step, (state, sign, first_v, last_v) in enumerate(
            [("C", 1, 3.3, 4.2), ("R", 0, 4.18, 4.15), ("D", -1, 4.05, 3.0), ("R", 0, 3.1, 3.2)], 1
        ):
            share = np.linspace(0, 1, (points if sign else 4) + 1)[1:]
            step_s = share * (3600 * capacity_ah / CURRENT_A if sign else 600)
            counted_ah = share * capacity_ah * abs(sign)
            columns = {
                "time": clock_s + step_s,
                "step_time": step_s,
                "cycle": cycle,
                "step": step,
                "state": state,
                "current": sign * CURRENT_A,
                "voltage": first_v + share * (last_v - first_v),
                "step_ah": counted_ah,
                "charge_ah": counted_ah if step == 1 else capacity_ah,
                "discharge_ah": [0.0, 0.0, counted_ah, capacity_ah][step - 1],
                "temperature": 25.0,
            }
            steps.append(pd.DataFrame(columns))
            clock_s += step_s[-1]
    table = pd.concat(steps, ignore_index=True).round(6)
    return table.assign(date=pd.Timestamp(start) + pd.to_timedelta(table["time"], unit="s"))


def export(table, headers=PLAIN):
    return table[list(headers)].rename(columns=headers)


def save(path, table, headers=PLAIN, **csv_options):
    path.parent.mkdir(parents=True, exist_ok=True)
    export(table, headers).to_csv(path, index=False, **csv_options)
    return path


def clock(seconds, pattern="{h:02d}:{m:02d}:{s:06.3f}"):
    return [
        pattern.format(
            d=int(t // 86400),
            hd=int(t % 86400 // 3600),
            h=int(t // 3600),
            m=int(t % 3600 // 60),
            s=t % 60,
        )
        for t in np.round(seconds, 3)
    ]


def notes(cell):
    return " ".join(cell.notes)
