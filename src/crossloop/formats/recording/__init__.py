"""Recordings as historians, PLC tools, Excel and MATLAB write them, read into arrays on one time axis.

    exports     the layouts of TwinCAT, CODESYS and InfluxDB, as plain tables
    layout      where the header is, and which columns hold the time, the values and their quality
    names       from the name that a user types to a column or a tag
    numbers     decimal marks, thousands, and cells that hold no number
    quality     which values a quality column condemns
    dates       the spellings of a date, and the order of day and month
    times       a column of times as seconds
    timeline    row order, midnight, daylight saving and repeated times
    table       from a table's rows to series
    channels    from named arrays to series;  matlab  and  tdms  find those arrays
    reader      the steps in order

Whatever is assumed about a file is reported in a note. What cannot be decided is an error that names a flag.
"""

from crossloop.formats.recording.hints import Hints
from crossloop.formats.recording.reader import Recording, read_recording

__all__ = ["Hints", "Recording", "read_recording"]
