"""What the name of a column, or the words in it, say about its part in a table."""

import re
from functools import lru_cache

from strainwatch.schemas.columns import split_unit

_COUNTER = re.compile(
    r"(?i)(sub ?)?(record|line|index|idx|row|sample|scan|tick|seq(uence)?|count(er)?|n|i|no\.?|nr\.?|#)s?"
    r"([ _]?(no|nr|number|index|id))?|unnamed: 0"
)
_ID = re.compile(
    r"(?i)(.*[ _.-])?(id|node|device|station|logger|joint|element|knoten|capteur|location|addr(ess)?"
    r"|topic|mac|serial|(dev_?)?eui|uu?id|imei|host)"
    r"([ _.-]?(id|no|nr|name|number)\.?)?|(?-i:.*[a-z]I[dD])"
)
_PLACE = re.compile(
    r"(?i)(.*[ _.-])?([xyz]|coord\w*|[xyz]_?(coord\w*|pos|loc)|depth|tiefe|elevation|height|chainage"
    r"|easting|northing|lat(itude)?|lon(gitude)?)([ _.-]?([xyz123]|[cm]?m|ft))?"
)
_STATE = re.compile(
    r"(?i)(.*[ _.-])?(state|status|zustand|phase|mode|dir(ection)?|(fahrt)?richtung|richting|lane"
    r"|flag|quality|error|comment|remark|note|operator|shift|event|run|test|trial|cycle|step|train"
    r"|vehicle|truck|lorry|class|dst|zone)s?([ _.-]?(id|no|nr|name|number|code|type)\.?)?"
)
_TURN = re.compile(
    r"(?i)peak|valley|trough|crest|m(ax|in)(imum|ima)?\.?|(un|re|off|no)?[ _-]?load(ed|ing)?|on|off"
    r"|hold|rest|zero|tension|compression|rising|falling|true|false|yes|no|open|closed?"
    r"|spitze|berg|tal|(be|ent)last(ung|et|en)|zug|druck|ein|an|aus|[+-]"
)
_GAUGE = re.compile(
    r"(?i)strain|stress|dehnung|d[eé]formation|contrainte|gauge|gage|jauge|sigma|[σε]"
    r"|(?<![a-z])(sg|dms|eps|rek|mpa)(?![a-z])"
)
_PRESSURE = re.compile(
    r"(?i)(?<!com)press|pressie|presi[oó]n|(luft|wasser|poren|öl)druck|luchtdruk|baro|piezo|uplift"
    r"|(?<![a-z])(air|atm|pore|hpa|m?bar)(?![a-z])"
)
_OTHER = re.compile(r"(?i)temp|batt|volt|humid|feuchte|wind|status|error|quality|flag|accel")


def is_counter_name(name: str) -> bool:
    return bool(_COUNTER.fullmatch(name))


@lru_cache(4096)
def is_id_name(name: str) -> bool:
    return len(name) < 60 and bool(_ID.fullmatch(name)) and not is_counter_name(name)


def is_place_name(name: str) -> bool:
    """Whether a column is named like a coordinate or a depth."""
    return len(name) < 60 and bool(_PLACE.fullmatch(split_unit(name)[0]))


def is_state_name(name: str) -> bool:
    """Whether a column is named for what was going on, and not for where it was measured."""
    return len(name) < 60 and bool(_STATE.fullmatch(name))


def is_turn_word(label: str) -> bool:
    """Whether a label is such as "peak" or "unload", which no gauge is called."""
    return bool(_TURN.fullmatch(label))


def is_pressure_name(name: str) -> bool:
    """Whether a name says pressure, which has the units of a stress and is none."""
    return bool(_PRESSURE.search(name)) and not re.search("(?i)stress|strain", name)


def is_other_name(name: str) -> bool:
    """Whether a column is named like a reading that is neither strain nor stress."""
    return bool(_OTHER.search(name)) or is_pressure_name(name)


def is_gauge_name(name: str) -> bool:
    return bool(_GAUGE.search(name)) and not is_other_name(name)
