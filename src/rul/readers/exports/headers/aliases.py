"""What cyclers and people call each quantity, and the units that they give it in.

A header is a name followed by a unit, or a name alone. Letter case, spaces, accents and
punctuation do not count, so `Test_Time(s)`, `Test Time / s` and `testTimeS` are one header.
`recognition` also takes the same words in another order, abbreviated or among filler words.
"""

import re
import unicodedata
from functools import cache, lru_cache
from typing import NamedTuple


class Unit(NamedTuple):
    """A value times `scale`, plus `offset`, is in s, V, A, Ah, °C or ohm."""

    symbol: str
    scale: float = 1.0
    offset: float = 0.0


class Quantity(NamedTuple):
    """`names` are separated by spaces, the most specific first. `units` gives their spellings."""

    names: str
    units: dict[Unit, str]


class Match(NamedTuple):
    quantity: str
    rank: float  # the lower, the better the claim
    unit: Unit | None


_TIME = {
    Unit("s"): "s sec secs second seconds hminsms hmins hhmmss hhmmssms hms dhhmmss",
    Unit("ms", 1e-3): "ms msec millisecond milliseconds",
    Unit("min", 60): "min mins minute minutes",
    Unit("h", 3600): "h hr hrs hour hours std",
    Unit("d", 86_400): "d day days",
}
_VOLTAGE = {Unit("V"): "v volt volts", Unit("mV", 1e-3): "mv mvolts millivolt millivolts"}
_CURRENT = {
    Unit("A"): "a amp amps ampere amperes",
    Unit("mA", 1e-3): "ma mamp mamps milliamp milliamps milliampere",
    Unit("uA", 1e-6): "ua uamps microamps",
}
_CHARGE = {
    Unit("Ah"): "ah ahr amphr amphrs amphour amphours amperehour amperehours",
    Unit("mAh", 1e-3): "mah mahr mamphr milliamphours milliamperehour",
    Unit("uAh", 1e-6): "uah",
    Unit("As", 1 / 3600): "coulomb coulombs as",
}
_TEMPERATURE = {
    Unit("C"): "c degc oc celsius degreec degreesc degreecelsius",
    Unit("K", 1, -273.15): "k kelvin",
    Unit("F", 5 / 9, -160 / 9): "f degf fahrenheit",
}
_RESISTANCE = {Unit("ohm"): "ohm ohms o", Unit("mohm", 1e-3): "mohm mohms mo milliohm"}
PER_GRAM = Unit("mAh/g", 1e-3)
_COUNT = {Unit(""): "1 n no nr"}
_SHARE = {Unit("%", 0.01): "percent pct"}
_FULL_CYCLES = "efc efcs fec fce equivalentfullcycles equivalentcycles fullequivalentcycles"
_DISCHARGE_CAPACITY = (
    "cycledischargingcapacity dischargecapacity dischargingcapacity dischargecap dchgcap "
    "dchgcapacity dischcap dischcapacity dischgcap discap capacitydischarge capdchg capacitydchg "
    "qdischarge dischargeq qdis qdch qdchg qd capd cdischarge ahd ahout qout "
    "dischargecapacitance entladekapazitat capacitededecharge "
    "capacidaddedescarga 放电容量 放電容量"
)

QUANTITIES = {
    "time": Quantity(
        "testtime totaltime cumulativetime totaltesttime elapsedtime timeelapsed runtime progtime "
        "programtime elapsed testzeit 总时间 测试时间 "
        "time zeit temps tiempo tempo 时间 時間 test t",
        _TIME,
    ),
    "step_time": Quantity(
        "steptime relativetime timeinstep schrittzeit 相对时间 工步时间 step", _TIME
    ),
    "date": Quantity(
        "datetime dateandtime dpttime absolutetime realtime systemtime systime unixtime timestamp "
        "datetimeiso date datum fecha 绝对时间 日期",
        {Unit(""): "s second ms utc"},
    ),
    "voltage": Quantity(
        "voltage cellvoltage terminalvoltage batteryvoltage voltagemeasured measuredvoltage ecell "
        "eweece ewe potential cellpotential vol volt vcell ucell vbat ubat spannung tension "
        "voltaje tensione 电压 電圧 v u e",
        _VOLTAGE,
    ),
    "current": Quantity(
        "current cellcurrent batterycurrent currentmeasured measuredcurrent cur curr icell ibat "
        "strom courant corriente corrente 电流 電流 i",
        _CURRENT,
    ),
    "cycle": Quantity(
        "cycleindex cyclenumber cyclecount cycleid cyclenum cycleno cycleidx totalcycle cyclec "
        "cycle cycles cyc cyccount cyclep ncycle ncycles numberofcycles cyclingnumber "
        "zyklus zyklen ciclo "
        f"循环号 循环序号 循环 循环次数 循环圈数 循环数 圈数 循环周数 循環次數 "
        f"サイクル 사이클 {_FULL_CYCLES} fullcycles vollzyklen",
        {Unit(""): f"1 n no nr number count cycles {_FULL_CYCLES}"},
    ),
    "step": Quantity("stepindex stepnumber stepcount stepid stepno step ns 工步号", _COUNT),
    "state": Quantity(
        "state status steptype stepname md mode command phase type stepstate oxred "
        "状态 工步类型 工步状态 工作模式",
        {},
    ),
    "capacity": Quantity(
        f"{_DISCHARGE_CAPACITY} capacity cap measuredcapacity cellcapacity batterycapacity "
        "remainingcapacity reversiblecapacity capacitance ahstep "
        "kapazitat capacite capacidad capacita 容量 q discharge",
        _CHARGE,
    ),
    "charge_capacity": Quantity(
        "cyclechargingcapacity chargecapacity chargingcapacity chargecap chgcap chgcapacity "
        "capacitycharge capchg capacitychg qcharge chargeq qchg qch qc capc ccharge ahc ahin qin "
        "chargecapacitance ladekapazitat 充电容量 充電容量 charge",
        _CHARGE,
    ),
    "specific_capacity": Quantity(
        f"{_DISCHARGE_CAPACITY} specificdischargecapacity dischargespecificcapacity dchgspeccap "
        "specificcapacitydischarge specapd rcapdchg 放电比容量 放電比容量 放电克容量 discharge "
        "specificcapacity speccap specap spcapacity cmpcap gravimetriccapacity 比容量 克容量 "
        "reversiblecapacity arealcapacity capacity 容量 q",
        {
            PER_GRAM: "mahg mahg1 ahkg ahkg1",
            Unit("Ah/g"): "ahg ahg1",
            Unit("mAh/cm2", 1e-3): "mahcm2",
            Unit("uAh/cm2", 1e-6): "uahcm2",
        },
    ),
    "soh": Quantity(
        "soh stateofhealth capacityretention retention relativecapacity normalizedcapacity "
        "normalisedcapacity dischargecapacityretention relativedischargecapacity "
        "normalizeddischargecapacity retentiond 容量保持率 保持率 "
        "dischargecapacity capacity remainingcapacity "
        "initialcapacity nominalcapacity cc0 qq0",
        _SHARE,
    ),
    "capacity_loss": Quantity("capacityloss capacityfade", _SHARE),
    "temperature": Quantity(
        "celltemperature celltemp surfacetemperature surfacetemp batterytemperature "
        "temperaturemeasured meantemperature averagetemperature avgtemperature avgtemp tavg "
        "temperature temp temperaturet auxtemperature auxtemp logtemp tcell temperatur "
        "temperatura 温度 t ambienttemperature environmenttemperature chambertemperature evtemp",
        _TEMPERATURE,
    ),
    "resistance": Quantity(
        "internalresistance dcinternalresistance dcir dcr ir resistance innenwiderstand 内阻",
        _RESISTANCE,
    ),
    "discharge_time": Quantity("dischargetime dchgtime dischargeduration", _TIME),
    "charge_time": Quantity("chargetime chgtime chargeduration", _TIME),
    "min_voltage": Quantity(
        "minvoltage vmin umin lowestvoltage enddischargevoltage lowercutoffvoltage "
        "dischargecutoffvoltage lowervoltagelimit lowervoltage",
        _VOLTAGE,
    ),
    "max_voltage": Quantity(
        "maxvoltage vmax umax highestvoltage endchargevoltage uppercutoffvoltage "
        "chargecutoffvoltage uppervoltagelimit uppervoltage",
        _VOLTAGE,
    ),
    "discharge_current": Quantity("dischargecurrent idischarge meandischargecurrent", _CURRENT),
    "charge_current": Quantity("chargecurrent icharge meanchargecurrent", _CURRENT),
    "min_current": Quantity("mincurrent imin", _CURRENT),
    "max_current": Quantity("maxcurrent imax", _CURRENT),
    "discharge_rate": Quantity("dischargecrate dischargerate crate", {Unit("C"): "c"}),
    "end_date": Quantity("endtime enddate enddatetime starttime startdate startdatetime", {}),
    "kind": Quantity("cyclekind cycletype cyclelabel kind testtype", {}),
    "cell": Quantity(
        "cellid cellname cell cellno cellnumber cellnr batteryid batteryname battery batteryno "
        "barcode serialnumber serial zelle batterie cellule celda 电池 电芯 条码 "
        "sampleid samplename sample channel id name",
        {},
    ),
    "nominal_capacity": Quantity(
        "nominalcapacity ratedcapacity nameplatecapacity designcapacity nominal rated qnominal "
        "cnominal nennkapazitat capacitenominale 额定容量 标称容量",
        _CHARGE,
    ),
    "end_of_life_fraction": Quantity(
        "endoflifefraction eolfraction endoflifethreshold eolthreshold endoflifesoh eolsoh "
        "eolcriterion endoflifecriterion endoflife eol",
        _SHARE,
    ),
    "cycle_life": Quantity(
        "cyclelife eolcycle endoflifecycle cyclestoeol cyclestoendoflife cyclestofailure "
        "lifetime life endoflife eol",
        {Unit(""): "cycles cycle efc"},
    ),
    "chemistry": Quantity(
        "chemistry cellchemistry batterychemistry chem chemie zellchemie chimie quimica "
        "cathodechemistry cathodematerial cathode kathode 化学体系 正极材料",
        {},
    ),
    "split": Quantity("split", {}),
    "flag": Quantity("flag", {}),
}

# Headers that are a unit alone, as Maccor's are.
_UNIT_ONLY = {
    "voltage": "volts mv mvolts",
    "current": "amps amp ampere ma mamps",
    "capacity": "amphr mamphr ah mah",
    "time": "seconds sec minutes hours",
}
# Names that mean their quantity only with a unit after them.
_NEEDS_UNIT = {
    "time": {"test"},
    "step_time": {"step"},
    "voltage": {"e"},
    "capacity": {"discharge"},
    "charge_capacity": {"charge"},
    "specific_capacity": {"discharge", "arealcapacity"},
    "soh": {
        "capacity",
        "dischargecapacity",
        "remainingcapacity",
        "initialcapacity",
        "nominalcapacity",
    },
    "capacity_loss": {"capacityloss", "capacityfade"},
    "end_of_life_fraction": {"endoflife", "eol"},
    "cycle_life": {"lifetime", "life", "endoflife", "eol"},
}


@lru_cache(maxsize=4096)
def squash(text: str) -> str:
    """Only the letters and digits, in lower case and without accents."""
    text = unicodedata.normalize("NFKD", text.replace("%", "percent")).casefold()
    return re.sub(r"[\W_]", "", text.replace("μ", "u").replace("ω", "ohm"))


def find_unit(quantity: str, text: str) -> Unit | None:
    key = squash(text)
    units = QUANTITIES[quantity].units
    return next((unit for unit, spellings in units.items() if key in spellings.split()), None)


def split_unit(quantity: str, header: str) -> tuple[str, Unit | None]:
    """A header that the table does not have, without its last part if that is a unit."""
    for boundary in re.finditer(r"[\s_(\[/,]+", unicodedata.normalize("NFKC", header)):
        name, tail = boundary.string[: boundary.start()], boundary.string[boundary.end() :]
        if unit := find_unit(quantity, tail):
            return name, unit
    return header, None


def counts_full_cycles(header: str) -> bool:
    return any(name in squash(header) for name in _FULL_CYCLES.split())


def names_discharge(match: Match) -> bool:
    """Whether a capacity's header says that it is that of the discharge."""
    return match.rank < len(_DISCHARGE_CAPACITY.split())


@cache
def known_headers() -> dict[str, Match]:
    """Every name with every spelling of its units, squashed."""
    headers: dict[str, Match] = {}
    for quantity, (names, units) in QUANTITIES.items():
        ranked = [squash(name) for name in names.split()]
        for rank, name in enumerate(ranked):
            if name not in _NEEDS_UNIT.get(quantity, ()):
                headers.setdefault(name, Match(quantity, rank, None))
            for unit, spellings in units.items():
                for spelling in spellings.split():
                    for key in (name + spelling, f"{name}in{spelling}"):
                        headers.setdefault(key, Match(quantity, rank, unit))
        for name in _UNIT_ONLY.get(quantity, "").split():
            headers.setdefault(name, Match(quantity, len(ranked), find_unit(quantity, name)))
    return headers
