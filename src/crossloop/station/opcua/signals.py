"""A signal as an OPC UA variable: a Double with its unit and range, a Boolean, or a String for a choice of words."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

from asyncua import ua

from crossloop.blocks.core.declaration import SWITCH
from crossloop.blocks.core.quality import BAD, UNCERTAIN
from crossloop.runtime.program.program import Program
from crossloop.runtime.program.signals import NOW
from crossloop.station.core import Core
from crossloop.station.opcua.nodes import Codes, Ids, Kinds, Node, Sample, Variable, constant

_UNECE_URI = "http://www.opcfoundation.org/UA/units/un/cefact"
# The common codes of UNECE Recommendation 20, each after its unit. Any other unit has its text, and no code.
_UNECE_TABLE = """
    % P1   s SEC   min MIN   h HUR   Hz HTZ   °C CEL   degC CEL   °F FAH   K KEL
    Pa PAL   kPa KPA   MPa MPA   bar BAR   mbar MBR   psi PS
    m MTR   cm CMT   mm MMT   m3 MTQ   l LTR   L LTR   kg KGM   t TNE
    m3/h MQH   m³/h MQH   l/min L2   L/min L2   kg/s KGS   kg/h E93   m/s MTS
    V VLT   A AMP   mA 4K   W WTT   kW KWT
"""
_UNECE = dict(re.findall(r"(\S+) (\S+)", _UNECE_TABLE))


def kind_of(choices: Sequence[str]) -> Any:
    return Kinds.Boolean if choices == SWITCH else Kinds.String if choices else Kinds.Double


def sample_of(value: float, quality: float, choices: Sequence[str], time: float) -> Sample:
    if quality == BAD or math.isnan(value):
        return Sample(None, Codes.Bad if quality == BAD else Codes.BadNoData, time)
    converted = bool(value) if choices == SWITCH else choices[int(value)] if choices else value
    return Sample(converted, Codes.Uncertain if quality == UNCERTAIN else Codes.Good, time)


def unit_property(unit: str) -> Variable:
    code = int.from_bytes(_UNECE[unit].encode()) if unit in _UNECE else -1  # OPC 10000-8, 5.6.3
    text = ua.LocalizedText(unit)
    about = ua.EUInformation(NamespaceUri=_UNECE_URI, UnitId=code, DisplayName=text, Description=text)
    return constant("EngineeringUnits", about, Kinds.ExtensionObject, Ids.EUInformation)


def signal_variable(core: Core, program: Program, path: str, name: str) -> Variable:
    signal, feed = program.signals[path], core.feed
    tag = program.project.tags.get(path)
    span = signal.range if signal.range and math.isfinite(signal.range[1] - signal.range[0]) else None
    kind = kind_of(signal.choices)

    def read() -> Sample:
        _, time, _, image = feed.frame
        age = image.item(NOW) - image.item(signal.time)
        time -= age if math.isfinite(age) else 0
        sample = sample_of(image.item(signal.slot), image.item(signal.quality), signal.choices, time)
        device = feed.status["devices"].get(tag.device) if tag else None
        lost = tag and sample.status == Codes.Bad and not (device and device["online"])
        return Sample(None, Codes.BadNoCommunication, time) if lost or feed.stale else sample

    def properties() -> Iterator[Node]:
        if kind == Kinds.String:
            yield constant("Choices", list(signal.choices), Kinds.String, standard=False)
        if kind == Kinds.Double and span:
            yield constant("EURange", ua.Range(Low=span[0], High=span[1]), Kinds.ExtensionObject, Ids.Range)
        if kind == Kinds.Double and signal.unit:
            yield unit_property(signal.unit)

    analog = Ids.AnalogItemType if span else Ids.BaseAnalogType
    return Variable(
        name=name,
        path=path,
        help=signal.field.help,
        type=analog if kind == Kinds.Double else Ids.DataItemType,
        children=properties,
        kind=kind,
        read=read,
        writable=signal.writable,
        recorded=path in core.history.paths,
        span=span[1] - span[0] if span else math.nan,
    )
