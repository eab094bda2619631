"""One step test, sampled every 10 s, in the files of several programs."""

import io
import sys

import numpy as np
import pytest
from scipy.io import savemat

from crossloop.errors import InputError
from crossloop.formats.recording import Hints, matlab, read_recording
from tests.support import shared

TIME = np.arange(30) * 10.0
VALVE = np.where(TIME < 100, 40.0, 50.0)
TEMP = np.round(60 + 20 * -np.expm1(-np.maximum(TIME - 120, 0) / 100), 2)
ROWS = [(int(time), valve, temp) for time, valve, temp in zip(TIME, VALVE, TEMP, strict=True)]


@pytest.fixture
def read(tmp_path):
    def read(content, wanted=("valve", "temp"), name="trend", **hints):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else "\n".join(content).encode())
        return read_recording(tmp_path / name, wanted, Hints(**hints))

    return read


def assert_whole(recording, note=None, scale=1):
    np.testing.assert_allclose(recording.time, TIME * scale, atol=1e-3 * scale)
    np.testing.assert_allclose(list(recording.signals.values()), [VALVE, TEMP])
    assert note in " ".join(recording.notes) if note else not recording.notes


def clock(seconds):
    return f"10:{seconds // 60:02}:{seconds % 60:02}"


def mat(variables, **options):
    savemat(file := io.BytesIO(), variables, **options)
    return file.getvalue()


def test_a_logix_trend(read):
    top = ['Controller Name:,"PLC1"', "Sample Period:,10 ms", 'Header:,Date,Time,"Program:Main.valve","temp"']
    rows = [f"Data,3/14/2024,10:00:00;{time:03},{valve},{temp}" for time, valve, temp in ROWS]
    assert_whole(read(top + rows), scale=1e-3)


@pytest.mark.parametrize(("flags", "count", "note"), [(16, 1e3, None), (33, 1e6, None), (0, 1e3, "milliseconds are")])
def test_a_codesys_trace_has_its_unit_in_its_flags(read, flags, count, note):
    lines = ["[key]; [value]", "Name; Application.Trace", f"Flags; {flags}"]
    for number, (name, values) in enumerate([("PLC_PRG.valve", VALVE), ("GVL.other", TIME), ("GVL.temp", TEMP)]):
        lines += [f"{number}.Variable; {name}", f"{number}.Size; 4", f"{number}.Data;"]
        lines += [f"; {time * count:.0f}; {value}" for time, value in zip(TIME, values, strict=True)]
    assert_whole(read(lines), note)


@pytest.mark.parametrize("separator", "\t;,:")
@pytest.mark.parametrize(("origin", "count", "note"), [(0, 1000, None), (132959733843760000, 10**7, "ticks")])
def test_a_twincat_scope_gives_each_channel_its_own_times(read, separator, origin, count, note):
    top = [
        "Name|Scope",
        "Name|fast|Name|valve|temp",
        "SampleTime[ms]|1|SampleTime[ms]|10000|10000",
        "Offset|0|Offset|0|0",
    ]
    rows = [f"{origin + t}|7|{origin + t * count}|{valve}|{temp}" for t, valve, temp in ROWS]
    assert_whole(read([line.replace("|", separator) for line in [*top, *rows, f"{origin + 300}|7", "EOF"]]), note)


def flux(number, values, columns, key):
    lines = [
        "#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,double",
        f",result,table,_start,_time,_value,{columns}",
    ]
    pairs = zip(ROWS, values, strict=True)
    return lines + [
        f",,{number},2024-03-14T09:00:00Z,2024-03-14T{clock(row[0])}Z,{value},{key}" for row, value in pairs
    ]


def test_influxdb_series_are_named_by_what_tells_them_apart(read):
    assert_whole(read(flux(0, VALVE, "_field,site", "valve,a") + flux(1, TEMP, "site,_field", "a,temp")))
    assert_whole(read(flux(0, VALVE, "_field,sensor", "value,valve") + flux(1, TEMP, "_field,sensor", "value,temp")))
    sites = [(VALVE, "valve,a"), (TEMP, "temp,a"), (-TEMP, "temp,b")]
    lines = [line for number, (values, key) in enumerate(sites) for line in flux(number, values, "_field,site", key)]
    with pytest.raises(InputError, match=r"no single tag 'temp'.*[ab]\.temp"):
        read(lines)
    assert_whole(read(lines, ("valve", "a.temp")))


def test_of_several_timestamps_the_one_that_moves_is_the_time(read):
    rows = [f"2024-03-14T09:00:00Z,2024-03-14T{clock(time)}Z,{valve},{temp}" for time, valve, temp in ROWS]
    assert_whole(read(["_start,_time,valve,temp", *rows]))


@pytest.mark.parametrize(
    ("top", "count", "note"),
    [
        (["time,valve,temp"], 1, "taken as seconds, 10 s apart; --time-unit"),
        (["Time unit,ms", "time,valve,temp"], 1000, None),
        (["Sample period:,10 s", "time,valve,temp"], 1000, None),
        (["Interval [ms],10000", "sample,valve,temp"], 0.1, "10 s apart, as the file says"),
        (["time,loops.a.valve,loops.a.temp"], 1, None),
    ],
)
def test_a_stated_unit_is_used_and_an_assumed_one_is_said(read, top, count, note):
    assert_whole(read(top + [f"{time * count:g},{valve},{temp}" for time, valve, temp in ROWS]), note)


def test_a_row_counter_without_a_header_asks_for_the_period(read):
    lines = [f"{time // 10 + 1} {valve} {temp}" for time, valve, temp in ROWS]
    with pytest.raises(InputError, match=r"only counts the rows.*--period"):
        read(lines, ("2", "3"))
    assert_whole(read(lines, ("2", "3"), period=10))
    assert_whole(read([f"{t // 10 + 1} {t} {valve} {temp}" for t, valve, temp in ROWS], ("3", "4")), "column 2 is")


@pytest.mark.parametrize("later", ["", "10"])
def test_a_period_in_a_column_of_its_own_leads_to_the_flag(read, later):
    with pytest.raises(InputError, match=r"'Ts' has the one value '10'.*--period"):
        read(["valve,temp,Ts", *(f"{valve},{temp},{later if time else 10}" for time, valve, temp in ROWS)])


def test_a_misspelt_tag_is_offered_the_tags_and_not_the_columns(read):
    rows = [f"{tag};2024-03-14 {clock(time)};1" for time, *_ in ROWS for tag in ("valve", "temp")]
    with pytest.raises(InputError, match="did you mean 'valve'"):
        read(["VarName;TimeString;VarValue", *rows], ("vlave", "tmp"))


def test_a_tag_that_is_spelt_in_two_ways_is_pointed_out(read):
    recording = read(["tag;t (s);value", "VALVE;0;1", "valve;1;2", "temp;0;3", "temp;1;4"])
    assert recording.notes == ["'VALVE' is taken as another tag than 'valve', and is left out"]


def test_two_rows_at_the_first_time_are_a_step(read):
    recording = read(["t (s),valve,temp", "0,0,60", *(f"{time},50,{temp}" for time, _, temp in ROWS)])
    assert list(recording.signals["valve"][:3]) == [0, 50, 50]
    np.testing.assert_allclose(recording.time, [0, *TIME], atol=0.02)
    assert "state just before a step" in recording.notes[0]


def test_steps_that_are_drawn_with_two_rows_each_keep_their_times(read):
    rows = [f"{time},{time // 10 + new},60" for time, *_ in ROWS[1:] for new in (0, 1)]
    recording = read(["t (s),valve,temp", "0,1,60", *rows])
    np.testing.assert_array_equal([recording.time, recording.signals["valve"]], [TIME, TIME / 10 + 1])


SIGNALS = np.array([({"values": VALVE, "label": "valve"}), ({"values": TEMP, "label": "temp"})])


@pytest.mark.parametrize(
    ("variables", "wanted", "options"),
    [
        ({"T": TEMP[::-1], "t": TIME, "valve": VALVE.astype(int), "temp": TEMP}, None, {"do_compression": True}),
        ({"time": TIME, "valve": VALVE, "temp": TEMP}, None, {"format": "4"}),
        ({"a": {"t": 2 * TIME}, "b": {"t": TIME, "valve": VALVE, "temp": TEMP}}, None, {}),
        ({"scope": {"time": TIME, "signals": SIGNALS}}, None, {}),
        ({"data": np.array(ROWS)}, ("data.2", "data.3"), {}),
        ({"data": np.array(ROWS).T}, ("2", "3"), {}),
        ({"t": 739325.5 + TIME / 86400, "valve": VALVE, "temp": TEMP}, None, {}),
    ],
    ids=["vectors", "version 4", "structures", "simulink", "columns", "rows", "day numbers"],
)
def test_a_matlab_file(read, variables, wanted, options):
    assert_whole(read(mat(variables, **options), wanted or ("valve", "temp"), "a.mat"), "--time-unit")


def test_a_matlab_file_without_times_asks_for_the_period(read):
    content = mat({"valve": VALVE, "temp": TEMP, "Ts": 10, "t": TIME[:5]})
    with pytest.raises(InputError, match="--period, which 'Ts' gives as 10"):
        read(content)
    with pytest.raises(InputError, match="cannot be its time"):
        read(content, time=["t"])
    assert_whole(read(content, period=10))


def test_a_matlab_file_that_unpacks_too_far_is_refused(read, monkeypatch):
    monkeypatch.setattr(matlab, "LARGEST_UNPACKED", 10_000)
    with pytest.raises(InputError, match="unpacks to more"):
        read(mat({"valve": np.zeros(5000)}, do_compression=True))


@pytest.mark.parametrize(("offset", "byte"), [(145, 0x08), (176, 0xEE)], ids=["complex flag", "type of the numbers"])
def test_a_damaged_matlab_file_is_refused_and_does_not_crash_scipy(read, offset, byte):
    content = bytearray(mat({"t": TIME, "valve": VALVE, "temp": TEMP}))
    content[offset] = byte
    with pytest.raises(InputError, match="damaged MATLAB"):
        read(bytes(content))


def tdms(*channels):
    nptdms = pytest.importorskip("nptdms")
    with nptdms.TdmsWriter(file := io.BytesIO()) as writer:
        writer.write_segment([nptdms.ChannelObject("Test", *channel) for channel in channels])
    return file.getvalue()


def test_a_tdms_file_has_its_times_in_a_waveform_or_in_a_channel(read):
    step = {"wf_increment": 10.0}
    assert_whole(read(tdms(("valve", VALVE, step), ("temp", TEMP, step))))
    default = {"wf_increment": 1.0}
    signals = ("valve", VALVE, default), ("temp", TEMP, default)
    assert_whole(read(tdms(*signals)), "also the default", scale=0.1)
    assert_whole(read(tdms(("Time", TIME * 1000, {"unit_string": "ms"}), *signals)))
    assert_whole(read(tdms(("Time", np.datetime64("2024-03-14T10:00:00", "us") + TIME.astype("m8[s]")), *signals)))


def test_tdms_channels_that_start_at_different_times_are_lined_up(read):
    start = np.datetime64("2024-03-14T10:00:00", "us")
    valve, temp = ({"wf_increment": 10.0, "wf_start_time": start + np.timedelta64(late, "s")} for late in (0, 20))
    recording = read(tdms(("valve", VALVE, valve), ("temp", TEMP[2:], temp)))
    np.testing.assert_allclose(recording.signals["temp"], [np.nan, np.nan, *TEMP[2:]])


def test_without_the_extra_one_line_says_what_to_install(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "nptdms", None)
    with pytest.raises(InputError, match=r"^[^\n]*pip install npTDMS$"):
        read(b"TDSm" + bytes(40))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"MATLAB 7.3 MAT-file, Platform".ljust(512), r"version 7\.3, which is not read; save it with save -v7"),
        (mat({"valve": VALVE})[:200], "damaged MATLAB"),
        (b"\x89HDF\r\n\x1a\n", "HDF5"),
        (b"PAR1\x15\0", "Parquet"),
        (b"SQLite format 3\0", "SQLite"),
        (b'[{"time": 0, "valve": 1}]', "JSON"),
        (b"plant,site=a valve=40,temp=60 1710410400000000000\n", "line protocol"),
    ],
    ids=range(7),
)
def test_a_format_that_is_not_read_is_named(read, content, words):
    with pytest.raises(InputError, match=words):
        read(content)


@pytest.mark.parametrize(
    ("file", "wanted", "seconds"),
    [
        ("quadtank_lund_prbs.mat", ["u1_d", "y1_d"], 120),
        ("quadtank_usp.tdms", ["Pump 1 Voltage", "Tank 1 Level"], 880.3),
        ("twincat_scope.csv", ["var_INT16", "func_OS"], 0.999),
    ],
)
def test_real_files_have_their_published_length(file, wanted, seconds):
    if file.endswith("tdms"):
        pytest.importorskip("nptdms")
    assert read_recording(shared(f"data/measured/{file}"), wanted).time[-1] == pytest.approx(seconds)


def test_a_temperature_named_t_that_only_rises_is_not_the_time(read):
    rising = 20 + 30 * -np.expm1(-TIME / 80)
    with pytest.raises(InputError, match="--period, which 'Ts' gives as 10"):
        read(mat({"T": rising, "valve": VALVE, "temp": TEMP, "Ts": 10}))
    rows = [f"{other},{valve},{temp},10" for other, valve, temp in zip(rising, VALVE, TEMP, strict=True)]
    with pytest.raises(InputError, match="give it with --period"):
        read(["T,valve,temp,Ts", *rows])
    assert_whole(read(mat({"T": TIME, "valve": VALVE, "temp": TEMP})), "taken as seconds")


def test_complex_numbers_are_named_as_the_reason(read):
    with pytest.raises(InputError, match="complex numbers, as in 'temp'"):
        read(mat({"t": TIME, "valve": VALVE, "temp": TEMP + 0j}))


def test_a_time_unit_that_contradicts_the_heading_is_reported(read):
    rows = ["time (s),valve,temp", *(",".join(map(str, row)) for row in ROWS)]
    assert_whole(read(rows, time_unit=60.0), "another unit of time", scale=60)
    assert_whole(read(rows, time_unit=1.0))
