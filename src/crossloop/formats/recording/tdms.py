"""The channels of a TDMS file, as LabVIEW writes it. A channel is named `group.channel`."""

import io
import logging
import math
from typing import TYPE_CHECKING

import numpy as np

from crossloop.design.model import Array
from crossloop.formats.recording.channels import Channel
from crossloop.formats.recording.hints import Remarks
from crossloop.formats.recording.names import time_unit

if TYPE_CHECKING:
    from nptdms import TdmsChannel

_EPOCH = np.datetime64("1970-01-01")
_SECOND = np.timedelta64(1, "s")


class _Notes(logging.Handler):
    """npTDMS logs what it leaves out of a file, such as a last block that was cut short."""

    def __init__(self, remarks: Remarks) -> None:
        super().__init__(logging.WARNING)
        self._remarks = remarks

    def emit(self, record: logging.LogRecord) -> None:
        self._remarks.note(f"the TDMS file is not whole: {record.getMessage()[:200]}")


def tdms_channels(data: bytes, remarks: Remarks) -> list[Channel]:
    try:
        from nptdms import TdmsFile
    except ImportError:
        raise remarks.error(
            "is a TDMS file, which needs the extra `tdms`; install it with: pip install npTDMS"
        ) from None
    logger, notes = logging.getLogger("nptdms"), _Notes(remarks)
    logger.addHandler(notes)
    try:
        found = [channel for group in TdmsFile.read(io.BytesIO(data)).groups() for channel in group.channels()]
        arrays = [(channel, channel[:]) for channel in found if len(channel)]
        numeric = [(channel, array) for channel, array in arrays if array.dtype.kind in "biufM"]
        # Only the differences between the starts matter, and small numbers keep their precision.
        origin = min((_start(channel) for channel, _ in numeric if _start(channel)), default=0.0)
        return [_channel(channel, array, origin) for channel, array in numeric]
    except Exception:  # npTDMS lets a damaged file raise nearly anything.
        raise remarks.error("is a damaged TDMS file; export it again, or as CSV") from None
    finally:
        logger.removeHandler(notes)


def _start(channel: "TdmsChannel") -> float:
    """In Unix time, or 0 where the channel has none. LabVIEW writes its own epoch, 1904, for none."""
    start = channel.properties.get("wf_start_time")
    return max(float((start - _EPOCH) / _SECOND), 0.0) if isinstance(start, np.datetime64) else 0.0


def _channel(channel: "TdmsChannel", array: Array, origin: float) -> Channel:
    name, properties = f"{channel.group_name}.{channel.name}", channel.properties
    if array.dtype.kind == "M":
        return Channel(name, len(array), lambda: (array.astype("datetime64[us]") - _EPOCH) / _SECOND, "s")
    scale = time_unit(str(properties.get("wf_xunit_string", ""))) or 1.0
    step = float(properties.get("wf_increment", 0)) * scale
    start = (_start(channel) or origin) - origin + float(properties.get("wf_start_offset", 0)) * scale
    known = step if step > 0 and math.isfinite(step + start) else None
    return Channel(
        name, len(array), lambda: array.astype(np.float64), str(properties.get("unit_string", "")), start, known
    )
