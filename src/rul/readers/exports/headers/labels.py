"""Headers that hold a cell's name as well as a quantity, such as "B7 discharge (mAh/g)"."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from rul.readers.exports.headers.aliases import Unit, find_unit, names_discharge
from rul.readers.exports.headers.recognition import recognise

CYCLE, OTHER = "cycle", "other"
_PERCENT = find_unit("soh", "%")


class Label(NamedTuple):
    """What one text of a header says.

    Attributes:
        quantity: a kind of capacity, `CYCLE`, `OTHER`, or "" if the text does not tell.
        direction: -1 for discharge, 1 for charge, else 0.
        name: what is left of the text without quantity, direction and unit.
        hints_other: it has a word for another quantity, but may be a name: "Voltage A".
    """

    quantity: str = ""
    direction: int = 0
    unit: Unit | None = None
    name: str = ""
    hints_other: bool = False


def any_word(latin: str, cjk: str = "") -> re.Pattern[str]:
    return re.compile(rf"(?i)(?<![a-z])(?:{latin})(?![a-z])\.?" + (cjk and f"|{cjk}"))


_DISCHARGE = any_word(
    r"dis-?charg(e|ed|ing)|disch[a-z]{0,2}|dis|dchr?g|dch|dsg|entladen?|d[eé]charge"
    r"|(?<!de-)(lithi|sodi|intercal)ation",
    "放[电電]|방전",
)
_CHARGE = any_word(
    r"charg(e|ed|ing)|chr?g|cha|de-?(lithi|sodi|intercal)ation|laden?", "充[电電]|충전"
)
_CAPACITY = any_word(r"capacit(y|ies|ance)|capa?|q|kapazit[aä]t", "容量|용량")
_SPECIFIC = any_word(r"spec?|specific|sp|gravimetric|areal", "[比克](?=容量)")
_SHARE = any_word(r"soh|retention|state of health|normali[sz]ed|relative", "保持率")
_LOSS = any_word(r"loss|fade|fading", "衰减率?")
_EFFICIENCY = any_word(r"[a-z]*effici[a-z]*|eff|(?-i:C\.?E|ce)|co(u?lo|lu)mbic", "(库[仑伦])?效率")
_NO_CAPACITY = any_word(
    r"throughput|cumul[a-z]*|accu[a-z]*|nominal|rated|theoretical|irreversible|dq(dv)?", "累计"
)
_OTHER = any_word(
    r"[a-z]*energy|engy|[mk]?wh|volt[a-z]*|m?v(?=[)\]])|potential|temp[a-z]*|time|date|duration"
    r"|resist[a-z]*|impedance|dcir|ir|current|power|ratio|index|rul|rpts?|check-?ups?|days?|weeks?"
    r"|months?|hours?|thickness|mass|pressure|polari[sz]ation|hysteresis|overpotential",
    "能量|电压|中压|电流|温度|时间|内阻",
)
_QUALIFIER = any_word(
    r"mean|average|avg|median|mid|end|min|max|internal|density|number|no|of|in|[mk]?(v|a|w|ohms?)"
    r"|k?g|[sh]|°?c|reversible|value",
    "可逆",
)
_CONDITION = any_word("high|low|room|elevated|[高低常室]")
_CYCLE = any_word(r"cycles?|cyc", "循环|圈数")
_CAPACITY_UNIT = re.compile(
    r"(?<![A-Za-z])(?P<charge>(?i:[mμu]?a[ ·.*-]?hr?s?))"
    r"(?:(?P<per>[\s/·.*_⋅∙-]*(?:per )?"
    r"(?:k?g(?:ram)?(?![a-z]{2})[A-Z]*(?:\W{0,4}[-−–] ?1[)}]?)?|cm\W{0,4}2[)}]?))|(?![A-Za-z]))"
)
# As in "3 mAh/cm2" or "at 5 Ah", which name a cell; but not "Cell 3 mAh".
_AMOUNT = re.compile(r"(?i)(^|[@(=,] ?|(?<!cell)(?<!sample)(?<!battery) )[\d.]+ ?$")
# But not as in "5% Si" or "2 wt% FEC", which name a cell.
_PERCENT_UNIT = re.compile(
    r"(?i)(?<![\d.])(?<!\d )(?<!wt)(?<!wt )(?<!wt\. )(?<![mv]ol)(?<![mv]ol )(?<![\d ]at)"
    r"(%|(?<![a-z])(percent|pct)\b)"
)
# Landt's SpeCapD, Neware's RCap and CmpCap, and Qd.
_SHORTHANDS = {
    r"(?<![A-Za-z])(Spe|R|Cmp)Cap": "specific Cap",
    r"(?<![A-Za-z])(Cap|[Qq])(D|d|dis|dch|[ _]?out)(?![A-Za-z])": "capacity discharge",
    r"(?<![A-Za-z])(Cap|[Qq])(C|c|ch|chg|[ _]?in(?! m?Ah))(?![A-Za-z])": "capacity charge",
    r"(?<=[a-z\d])(?<![dD]is)(?=Discharge|Charge|Capacity|SOH|Retention|Cycle|CE$)": " ",
}


@lru_cache(maxsize=4096)
def read_label(text: str, *, as_name: bool = False) -> Label:
    """`as_name`: the text is no known header, although it looks like one ("Cap D" by "Cap A")."""
    text = unicodedata.normalize("NFKC", text).strip()
    if not text or text.startswith("Unnamed: "):
        return Label()
    match = None if as_name else recognise(text)
    if match and match.quantity in ("capacity", "charge_capacity"):
        direction = 1 if match.quantity == "charge_capacity" else -names_discharge(match)
        return Label("capacity", direction, match.unit)
    if match and match.quantity == CYCLE:
        return Label(CYCLE)
    label = _from_words(text)
    if match and match.quantity in ("specific_capacity", "soh", "capacity_loss"):
        return Label(match.quantity, label.direction, match.unit)
    # T1, V or "Cathode" may well be the name of a cell.
    if match and len(text) > 2 and match.quantity not in ("cell", "chemistry"):
        return Label(OTHER)
    return label


def _from_words(text: str) -> Label:
    def take(pattern: re.Pattern[str]) -> bool:
        nonlocal text
        text, count = pattern.subn(" ", text)
        return count > 0

    for shorthand, words in _SHORTHANDS.items():
        text = re.sub(shorthand, words, text)
    quantity, unit, text = _without_unit(text)
    written = text
    is_specific, is_capacity, is_share = take(_SPECIFIC), take(_CAPACITY), take(_SHARE)
    direction = -take(_DISCHARGE) + take(_CHARGE)
    is_loss = (is_capacity or bool(unit)) and take(_LOSS)
    name = _tidy(text if is_capacity or is_share or not is_specific else written)
    if _EFFICIENCY.search(text):
        return Label() if is_capacity else Label(OTHER)  # a title may name both
    if _NO_CAPACITY.search(text) or (is_loss and unit != _PERCENT):
        return Label(OTHER)
    if is_loss:
        return Label("capacity_loss", direction, unit, name)
    if quantity:
        return Label(quantity, direction, unit, name)
    if not is_capacity and not _CONDITION.search(text) and take(_OTHER):
        is_energy = is_share and re.search("(?i)energy|能量", written)
        if is_energy or not _tidy(_QUALIFIER.sub(" ", _CYCLE.sub(" ", text))):
            return Label(OTHER)
        if not (is_share or unit):
            return Label(name=_tidy(written), hints_other=True)
    if is_share or (is_capacity and unit):
        return Label("soh", direction, unit, name)
    if is_capacity or (is_specific and direction):
        return Label("specific_capacity" if is_specific else "capacity", direction, None, name)
    return Label(direction=direction, unit=unit, name=name)


def _without_unit(text: str) -> tuple[str, Unit | None, str]:
    """The quantity that the unit proves, the unit, and the rest of the text."""
    for found in _CAPACITY_UNIT.finditer(text):
        if not _AMOUNT.search(text[: found.start()]):
            rest = f"{text[: found.start()]} {text[found.end() :]}"
            quantity = "specific_capacity" if found["per"] else "capacity"
            per = re.sub("[A-Z]|per|ram", "", found["per"] or "")
            return quantity, find_unit(quantity, found["charge"] + per), rest
    rest, count = _PERCENT_UNIT.subn(" ", text)
    return "", _PERCENT if count else None, rest


def mentions_cycle(text: str) -> bool:
    return _CYCLE.search(text) is not None


def _tidy(name: str) -> str:
    name = re.sub(r"[(\[][\s,_/]*([)\]]|$)", " ", name)
    name = " ".join(re.sub(r"(?<!\S)[_,:/-]+(?!\S)|(?<!\S)_+|_+(?!\S)", " ", name).split())
    name = name.strip(" _:.,/").removesuffix("-").strip()
    name = re.sub(r"^-(?!\d+ ?°?C)", "", name)
    return re.sub(r"^[(\[]([^()\[\]]*)[)\]]$", r"\1", name).strip()
