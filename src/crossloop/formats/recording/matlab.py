"""The numbers in a MATLAB file up to version 7.2, as channels.

A field of a structure is named `test.flow`, and the second column of a matrix `data.2`.
"""

import io
import struct
import warnings
import zlib
from collections.abc import Iterator

import numpy as np
from scipy.io import loadmat

from crossloop.config.text import MEGABYTE
from crossloop.formats.recording.channels import Channel
from crossloop.formats.recording.header import MAX_COLUMNS
from crossloop.formats.recording.hints import Remarks, quoted

LARGEST_UNPACKED = 1000 * MEGABYTE

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_NUMBER_TYPES = {*range(1, 8), 9, 12, 13, 16, 17, 18}
_DATA_PARTS = {4: 1, 5: 3, **dict.fromkeys(range(6, 16), 1)}
"""By a matrix's class (text, sparse, numbers): the parts that follow its flags, size and name, if it is not complex."""
_COMPLEX = 0x800
_DEEPEST = 8


def matlab_channels(data: bytes, remarks: Remarks) -> tuple[list[Channel], str]:
    """The channels, and words on what else the file holds, for the message that a signal is missing."""
    try:
        size = _unpacked_size(data) if data.startswith(b"MATLAB") else len(data)
        with warnings.catch_warnings(action="ignore"):
            variables = loadmat(io.BytesIO(data), simplify_cells=True) if size <= LARGEST_UNPACKED else None
    except Exception:  # scipy lets a damaged file raise nearly anything.
        raise remarks.error("is a damaged MATLAB file; save it again with save -v7, or as CSV") from None
    if variables is None:
        raise remarks.error(f"unpacks to more than the limit of {LARGEST_UNPACKED // MEGABYTE} MB")
    channels = [each for name, value in variables.items() if name[:2] != "__" for each in _channels(name, value, 0)]
    objects = "; a table, timeseries or other object in it is not read, so save its columns as plain arrays"
    unread = objects if "__function_workspace__" in variables else ""
    complex_ = [name for name, value in variables.items() if isinstance(value, np.ndarray) and value.dtype.kind == "c"]
    return channels, unread + (f"; complex numbers, as in {quoted(complex_[0])}, are not read" if complex_ else "")


def _unpacked_size(data: bytes) -> int:
    """The bytes of all variables, counted without keeping them, and only until they pass the limit."""
    order, at, size = "<" if data[126:128] == b"IM" else ">", _HEADER_BYTES, 0
    while at + 8 <= len(data):
        kind, length = struct.unpack_from(f"{order}II", data, at)
        if kind == _MATRIX:  # A compressed one has a checksum.
            _check_matrix(memoryview(data)[at + 8 : at + 8 + length], order)
        stream, rest = zlib.decompressobj(), data[at + 8 : at + 8 + length] if kind == _COMPRESSED else b""
        while rest and not stream.eof and size <= LARGEST_UNPACKED:
            size += len(stream.decompress(rest, 16 * MEGABYTE))
            rest = stream.unconsumed_tail
        at += 8 + length
    return size


def _check_matrix(matrix: memoryview, order: str) -> None:
    """Raise ValueError where numbers are missing or of no known type, since scipy crashes the process on that."""
    kinds, at = [], 0
    while at < len(matrix):
        kind, length = struct.unpack_from(f"{order}II", matrix, at)
        if kind > 0xFFFF:  # A small part has its length beside its type, and its data in the next four bytes.
            kind, length = kind & 0xFFFF, 0
        if kind == _MATRIX:
            _check_matrix(matrix[at + 8 : at + 8 + length], order)
        kinds.append(kind)
        at += 8 + length + -length % 8
    flags = struct.unpack_from(f"{order}I", matrix, 8)[0] if kinds else 0
    parts = _DATA_PARTS.get(flags & 0xFF)
    if parts and (len(kinds) < 3 + parts + bool(flags & _COMPLEX) or not _NUMBER_TYPES.issuperset(kinds)):
        raise ValueError("a matrix is not whole")


def _channels(name: str, value: object, depth: int) -> Iterator[Channel]:
    if depth > _DEEPEST:
        return
    if isinstance(value, dict):
        # Simulink's "structure with time" keeps each signal's name in `label`, beside its `values`.
        label = value.get("label")
        for key, member in value.items():
            own = label if key == "values" and isinstance(label, str) and label else key
            yield from _channels(f"{name}.{own}", member, depth + 1)
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object and value.ndim == 1):
        for number, member in enumerate(value[:MAX_COLUMNS], 1):
            yield from _channels(f"{name}.{number}", member, depth + 1)
    elif isinstance(value, np.ndarray | int | float) and (array := np.atleast_1d(value)).dtype.kind in "biuf":
        if array.ndim == 1 and array.size:
            yield Channel(name, len(array), lambda: array.astype(np.float64))
        elif array.ndim == 2 and min(array.shape) <= MAX_COLUMNS:  # The time runs along the longer side.
            for number, column in enumerate(array.T if array.shape[0] >= array.shape[1] else array, 1):
                yield from _channels(f"{name}.{number}", column, depth)
