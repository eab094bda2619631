"""The names of file formats, by their first bytes, so that a file that is not read can be told what it is."""

import re

MATLAB = "a MATLAB file"
MATLAB_HDF5 = "a MATLAB file of version 7.3"
TDMS = "a TDMS file"

_BINARY = {
    rb"MATLAB 7\.3 MAT": MATLAB_HDF5,
    rb"MATLAB 5\.0 MAT": MATLAB,
    rb"TDSm": TDMS,
    rb"TDSh": "the index of a TDMS file",
    rb"\x89HDF": "an HDF5 file",
    rb"CDF[\x01\x02\x05]": "a NetCDF file",
    rb"PAR1\x15": "a Parquet file",
    rb"ARROW1\0": "an Arrow or Feather file",
    rb"SQLite format 3\0": "an SQLite database",
    rb"\0\x01\0\0Standard (Jet|ACE)": "an Access database",
    rb"(MDF     |UnFinMF )\d": "an ASAM MDF file",
    rb"\x93NUMPY": "a NumPy array",
    rb"\x80[\x02-\x05][\x95c}\]]": "a Python pickle",
    rb"\x03[\0-\xff][\x01-\x0c][\x01-\x1f][\0-\xff]{3}\0": "a dBase file",
    rb"%PDF-": "a PDF document",
    rb"\x1f\x8b": "a gzip archive",
    rb"7z\xbc\xaf|Rar!\x1a|\xfd7zXZ|BZh\d1AY|\x28\xb5\x2f\xfd": "a compressed archive",
}
_TEXT = {
    r"<(!doctype html|html)": "an HTML page",
    r"<\?xml|<\w+( \w+(:\w+)?=|>\s*<)": "an XML file",
    r'(\[\s*)?\{\s*"|\[\s*\[': "a JSON file",
    r"(#.*\n)*[\w.-]+(,[\w.-]+=\S+)* [\w.-]+=\S+ \d{10,19}\s": "in InfluxDB's line protocol",
}
_HEAD = 2000


def binary_format(data: bytes) -> str | None:
    """Words that complete "the file is", for a format that is neither text nor a workbook."""
    return next((name for signature, name in _BINARY.items() if re.match(signature, data[:_HEAD])), None)


def text_format(data: bytes) -> str | None:
    """Words that complete "the file is", for text that is not a table."""
    head = data[:_HEAD].decode("ascii", "ignore").replace("\0", "").lstrip()
    return next((name for signature, name in _TEXT.items() if re.match(signature, head, re.IGNORECASE)), None)
