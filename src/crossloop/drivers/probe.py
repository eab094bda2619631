"""Read every tag of a device once, the way the controller would, and say what is wrong. Nothing is ever written."""

import math
import time
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from crossloop.blocks.core.quality import BAD, GOOD, UNCERTAIN
from crossloop.config.protocols.device import WORD_ORDERS, Device
from crossloop.config.tags import Tag
from crossloop.drivers import make_driver
from crossloop.drivers.codec import Codec
from crossloop.drivers.driver import LinkError, RawValues

# Swapped words put the low bits of a float in its exponent, so it comes out vast or, as often, far below any noise.
_SUSPICIOUSLY_SMALL = 1e-20


class TagReport(NamedTuple):
    value: float
    """NaN if the quality is bad."""
    quality: int
    problem: str


class DeviceReport(NamedTuple):
    problem: str
    """Why the device cannot be reached, if it cannot."""
    round_trip: float
    """Seconds that one read of all the inputs took."""
    tags: dict[str, TagReport]


def probe(device: Device, inputs: Mapping[str, Tag], outputs: Mapping[str, Tag]) -> DeviceReport:
    driver = make_driver(device, list(inputs.values()), list(outputs.values()))
    try:
        driver.connect()
        with driver.turn():
            read_back = driver.read_outputs()
            start = time.perf_counter()
            reading = driver.read_inputs()
            round_trip = time.perf_counter() - start
            read_only = driver.read_only_outputs()
    except LinkError as error:
        unread = TagReport(math.nan, BAD, "the device cannot be reached")
        return DeviceReport(str(error), math.nan, dict.fromkeys([*inputs, *outputs], unread))
    finally:
        driver.disconnect()
    tags = dict(_reports(device, inputs, driver.input_codecs, reading, are_outputs=False))
    tags.update(_reports(device, outputs, driver.output_codecs, read_back, are_outputs=True))
    names = list(outputs)
    tags.update((names[position], TagReport(math.nan, BAD, problem)) for position, problem in read_only.items())
    return DeviceReport("", round_trip, tags)


def _reports(
    device: Device, tags: Mapping[str, Tag], codecs: list[Codec], reading: RawValues, are_outputs: bool
) -> Iterator[tuple[str, TagReport]]:
    for position, (name, tag) in enumerate(tags.items()):
        codec, number = codecs[position], reading.numbers[position]
        value, quality = codec.value(number)
        if problem := reading.problems.get(position, ""):
            quality = BAD if are_outputs else max(quality, UNCERTAIN)
        elif quality != GOOD:
            problem = codec.explain(number)
            if are_outputs and codec.is_position(number):
                quality = UNCERTAIN
        if position not in reading.problems and (hint := _word_order_hint(device, tag, codec, number)):
            problem = f"{problem}; {hint}" if problem else f"the value is suspiciously small; {hint}"
        yield name, TagReport(math.nan if quality == BAD else value, quality, problem)


def _word_order_hint(device: Device, tag: Tag, codec: Codec, number: float) -> str:
    if device.word_order is None or _plausible(codec, number) or number in tag.bad_values:
        return ""
    others = {order: Codec(tag.model_copy(update={"order": order}), device) for order in WORD_ORDERS}
    data = codec.pack(number)
    better = [
        f'order = "{order}" would give {other.decode(data)[0]:.6g}'
        for order, other in others.items()
        if _plausible(other, other.unpack(data))
    ]
    return " and ".join(better) if codec.size > 2 else ""


def _plausible(codec: Codec, number: float) -> bool:
    return codec.value(number)[1] != BAD and not 0 < abs(number) < _SUSPICIOUSLY_SMALL
