"""One small recording, written in the ways that people and programs write it, must always read the same."""

import datetime
import zoneinfo

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from crossloop.errors import InputError
from crossloop.formats.recording import Hints, read_recording

ROWS = 40
VALVE = np.where(np.arange(ROWS) < 10, 950.0, 1250.5)
FLOW = np.round(-2 + np.arange(ROWS) * 0.37, 2)
EVENING = datetime.datetime(2024, 3, 14, 23, 57)
STEP = 10


@pytest.fixture
def read(tmp_path):
    def read(lines, wanted=("valve", "flow"), **hints):
        path = tmp_path / "trend.csv"
        path.write_text("\n".join(lines) + "\n")
        return read_recording(path, wanted, Hints(**hints))

    return read


def moments(start=EVENING, step=STEP):
    return [start + datetime.timedelta(seconds=step * row) for row in range(ROWS)]


def table(times=range(0, ROWS * STEP, STEP), header="time (s);valve;flow", number=str):
    rows = [f"{time};{number(valve)};{number(flow)}" for time, valve, flow in zip(times, VALVE, FLOW, strict=True)]
    return [header, *rows]


def assert_whole(recording, step=STEP):
    np.testing.assert_allclose(recording.time, np.arange(ROWS) * step, atol=1e-3 * min(step, 1))
    np.testing.assert_allclose(list(recording.signals.values()), [VALVE, FLOW])


@pytest.mark.parametrize(
    "spelling",
    [
        *("%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%S.%fZ", "%Y-%m-%d %H:%M:%S+05:30", "%Y/%m/%d %H:%M:%S", "%H:%M:%S"),
        *("%d.%m.%Y %H:%M:%S,000", "%d.%m.%y %H:%M:%S", "%d/%m/%Y %H.%M.%S", "%m/%d/%Y %I:%M:%S %p", "%I:%M:%S %p"),
        *("%d-%b-%y %H:%M:%S", "%B %d, %Y %I:%M:%S %p", "%a %b %d %H:%M:%S %Y", "%d. März %Y %H:%M:%S", "%M:%S.0"),
        *("%Y%m%dT%H%M%S", "%Y%m%d%H%M%S", "%Y%m%d %H:%M:%S", "DT#%Y-%m-%d-%H:%M:%S.000", "%Y年%m月%d日 %H:%M:%S"),
        *("%H:%M:%S %d/%m/%Y", "%Y-%m-%d %H:%M:%S:000", "%Y-%m-%d %H:%M:%S CET"),
    ],
)
@pytest.mark.parametrize("newest_first", [False, True])
def test_timestamps_in_any_spelling_run_on_across_midnight(read, spelling, newest_first):
    header, *rows = table(moment.strftime(spelling) for moment in moments())
    assert_whole(read([header, *rows[:: -1 if newest_first else 1]]))


@pytest.mark.parametrize(
    ("heading", "spell"),
    [
        ("Time (ms)", lambda t: t * 1000),
        ("t_min", lambda t: t / 60),
        ("Zeit [h]", lambda t: str(t / 3600).replace(".", ",")),
        ("elapsed", lambda t: 45_000 + t),
        ("timestamp", lambda t: 1_710_000_000 + t),
        ("timestamp", lambda t: (1_710_000_000 + t) * 1000),
        ("timestamp", lambda t: (1_710_000_000 + t) * 10**9),
        ("time", lambda t: f"{45365.998 + t / 86400:.10f}"),
        ("time", lambda t: f"{0.5 + t / 86400:.10f}"),
        ("Time_ms", lambda t: f"{(45365.998 + t / 86400) * 1e6:.4f}"),
        ("time", lambda t: f"T#{t // 60}M{t % 60}S"),
        ("time", lambda t: f"{t} s"),
        ("time", lambda t: f"0 days {datetime.timedelta(seconds=t)}"),
        ("time (mm:ss)", lambda t: f"{t // 60}:{t % 60:02}"),
    ],
)
def test_counted_times_find_their_unit(read, heading, spell):
    assert_whole(read(table(map(spell, range(0, ROWS * STEP, STEP)), f"{heading};valve;flow")))


@pytest.mark.parametrize(
    ("heading", "spelling"),
    [
        ("date;time", "%d.%m.%Y;%H:%M:%S"),
        ("time;date", "%I:%M:%S %p;%m/%d/%Y"),
        ("date;time", "%Y-%m-%d 00:00:00;%H:%M:%S"),
        ("date;time", "%Y%m%d;%H:%M:%S"),
        ("id;date;time;Millitm", "7;%Y-%m-%d;%H:%M:%S;250"),
        ("time", "%Y-%m-%d;%H:%M:%S"),
        ("date;time", "%Y%m%d;%H%M%S"),
        ("Year;Month;Day;Hour;Minute;Second", "%Y;%m;%d;%H;%M;%S"),
    ],
)
def test_date_and_time_may_have_a_column_each(read, heading, spelling):
    assert_whole(read(table((moment.strftime(spelling) for moment in moments()), f"{heading};valve;flow")))


def test_excel_leaves_out_the_time_at_midnight(read):
    assert_whole(read(table(str(moment).removesuffix(" 00:00:00") for moment in moments())))


@pytest.mark.parametrize("day", [(3, 31), (10, 27)])
@pytest.mark.parametrize("spelling", ["%d.%m.%Y %H:%M", "%Y-%m-%d %H:%M:%S%z", "%Y-%m-%d %H:%M:%S %Z", "%H:%M:%S"])
@pytest.mark.parametrize("newest_first", [False, True])
def test_daylight_saving_neither_adds_nor_takes_an_hour(read, day, spelling, newest_first):
    start = datetime.datetime(2024, *day, tzinfo=datetime.UTC) - datetime.timedelta(minutes=30)
    local = [moment.astimezone(zoneinfo.ZoneInfo("Europe/Berlin")) for moment in moments(start, 300)]
    header, *rows = table(moment.strftime(spelling) for moment in local)
    assert_whole(read([header, *rows[:: -1 if newest_first else 1]]), 300)


@pytest.mark.parametrize("day", [(3, 10), (11, 3)])
def test_daylight_saving_is_found_on_a_date_that_reads_either_way(read, day):
    start = datetime.datetime(2024, *day, 5, 30, tzinfo=datetime.UTC)
    local = [moment.astimezone(zoneinfo.ZoneInfo("America/New_York")) for moment in moments(start, 300)]
    assert_whole(read(table(f"{moment:%m/%d/%Y %I:%M:%S %p}" for moment in local)), 300)


@pytest.mark.parametrize(("mark", "kept"), [("-9999", False), ("32767", False), ("1999", True)])
def test_a_loggers_mark_for_a_bad_value_is_no_step(read, mark, kept):
    lines = table()
    lines[21] = lines[21].replace("1250.5", mark)
    recording = read(lines)
    assert np.isfinite(recording.signals["valve"]).sum() == ROWS - (not kept)
    assert (f"line 22: '{mark}'" in " ".join(recording.notes)) != kept


def test_the_end_of_an_integer_type_may_be_a_level_of_the_signal(read):
    lines = [f"{row};{(0, 16000, 16000, 32767)[row // 10]};{(0, 9999)[row == 5]}" for row in range(ROWS)]
    assert np.isfinite(list(read(["time;valve;flow", *lines]).signals.values())).all()


def test_the_repeated_hour_is_untangled_in_an_export_sorted_by_the_wall_clock(read):
    start = datetime.datetime(2024, 10, 26, 23, 30, tzinfo=datetime.UTC)
    header, *rows = table(f"{m.astimezone(zoneinfo.ZoneInfo('Europe/Berlin')):%F %T}" for m in moments(start, 300))
    assert_whole(read([header, *sorted(rows, key=lambda row: row[:19])]), 300)


def test_a_gap_of_an_hour_on_a_working_day_stays_a_gap(read):
    times = moments(datetime.datetime(2024, 3, 13, 1, 40), 60)
    recording = read(table(time + datetime.timedelta(hours=time.hour >= 2) for time in times))
    assert recording.time[-1] == 39 * 60 + 3600


def test_an_ambiguous_date_order_needs_the_flag_only_where_it_matters(read):
    def dated(start, step):
        return table(f"{moment:%d/%m/%Y %H:%M:%S}" for moment in moments(start, step))

    assert_whole(one_day := read(dated(datetime.datetime(2024, 2, 1, 12), STEP)))
    assert not one_day.notes
    assert_whole(overnight := read(dated(datetime.datetime(2024, 2, 1, 23, 57), STEP)))
    assert "--date-order dmy" in overnight.notes[0]
    daily = ["time;valve;flow", "01/02/2024 08:00;1;2", "02/02/2024 08:00;1;2", "03/02/2024 08:00;1;2"]
    with pytest.raises(InputError, match=r"'01/02/2024' is ambiguous.*--date-order"):
        read(daily)
    assert list(read(daily, date_order="dmy").time / 86400) == [0, 1, 2]
    assert list(read(daily, date_order="mdy").time / 86400) == [0, 31, 60]


def test_two_fields_from_zero_could_be_hours_or_minutes(read):
    lines = table(f"{t // 60:02}:{t % 60:02}" for t in range(0, ROWS * STEP, STEP))
    with pytest.raises(InputError, match="--time-unit min"):
        read(lines)
    assert_whole(read(lines, time_unit=60))
    assert_whole(read(lines, time_unit=3600), 600)


@pytest.mark.parametrize(
    "number",
    [
        lambda x: str(x).replace(".", ","),
        lambda x: f"{x:,.2f}",
        lambda x: f"{x:,.3f}".translate(str.maketrans(".,", ",.")),
        lambda x: f"{x:,.2f}".replace(",", "\u00a0").replace(".", ",").replace("-", "−"),
        lambda x: f"{x:,.2f}".replace(",", "'"),
        lambda x: f"{x:+.6E}".replace(".", ","),
        lambda x: f"{x} m3/h",
        lambda x: f"{x}%",
        lambda x: f'"=""{x}"""',
        lambda x: f"{abs(x)}{'-' * int(x < 0)}",
    ],
)
def test_numbers_in_any_convention(read, number):
    assert_whole(read(table(number=number)))


def test_a_mark_that_could_be_for_thousands_follows_the_file_or_needs_the_flag(read):
    assert list(read(["t;valve;flow", "0;998;0,5", "1;1.002;1,5"]).signals["valve"]) == [998, 1002]
    lines = ["t;valve;flow", "0;998;1", "1;1.002;2"]
    with pytest.raises(InputError, match=r"trend.csv:3: .*'1.002'.*--decimal"):
        read(lines)
    assert list(read(lines, decimal=",").signals["valve"]) == [998, 1002]
    assert list(read(lines, decimal=".").signals["valve"]) == [998, 1.002]


@pytest.mark.parametrize(
    "top",
    [
        ["Trend of unit 3", "", "time;valve;flow"],
        ["Trend;;", "Exported;2024-03-14 10:00:00;", "Interval;10;", ";;", "time;valve;flow"],
        ["TIME (s); Valve [%] ;FLOW, m3/h"],
        ["time;valve;flow", "s;%;m3/h"],
        ["# time;valve;flow"],
        ["sep=;", '"time";"valve";"flow";'],
    ],
)
@pytest.mark.parametrize("wanted", [("valve", "flow"), ("2", "3")])
def test_the_header_is_found_below_titles_and_above_units(read, top, wanted):
    recording = read([*top, *table()[1:]], wanted)
    assert_whole(recording)
    assert "valve" in next(iter(recording.signals)).lower()
    assert all("no unit of time" in note for note in recording.notes)


def test_a_row_of_units_gives_the_unit_of_time(read):
    assert_whole(read(["time;valve;flow", "[min];[%];[m3/h]", *table()[1:]]), 600)


def test_a_file_without_a_header_is_read_by_number(read):
    assert_whole(recording := read(table()[1:], ("2", "3")))
    assert list(recording.signals) == ["2", "3"]


def test_a_row_counter_is_not_taken_for_the_time(read):
    assert_whole(read(table((f"{row};{row * STEP}" for row in range(ROWS)), "id;secs;valve;flow")))
    lines = table(range(ROWS), "sample;valve;flow")
    with pytest.raises(InputError, match="--period"):
        read(lines)
    assert_whole(read(lines, period=STEP))


def test_cells_without_a_number_are_missing_and_counted(read):
    lines = table()
    for row, cell in enumerate(["NULL", "", "#N/A", "I/O Timeout", "inf", "1O.5", "4.2 (Bad)"], 1):
        lines[row] = f"{lines[row].rpartition(';')[0]};{cell}"
    recording = read(lines)
    np.testing.assert_array_equal(recording.signals["flow"], [*[np.nan] * 7, *FLOW[7:]])
    assert recording.notes == ["flow: 6 cells without a number left out, first at line 2: 'NULL'"]


def test_footers_and_repeated_headers_are_left_out_with_a_note(read):
    lines = table()
    recording = read([*lines[:20], lines[0], *lines[20:], "Average;1;2"])
    assert_whole(recording)
    assert recording.notes == ["2 rows without a time left out, first at line 21: 'time (s)'"]


@pytest.mark.parametrize(
    ("heading", "good", "bad"),
    [
        ("Quality", "Good", "Bad_CommFailure"),
        ("flow.Quality", "192", "24"),
        ("flow_Q", "0xC0", "0x40"),
        ("Status", "0", "2147483648"),
        ("Validity", "1", "0"),
    ],
)
def test_values_of_bad_quality_are_missing(read, heading, good, bad):
    header, *rows = table()
    recording = read([f"{header};{heading}", *(f"{row};{bad if k == 5 else good}" for k, row in enumerate(rows))])
    assert list(np.flatnonzero(np.isnan(recording.signals["flow"]))) == [5]


def test_the_status_of_a_pump_is_no_quality(read):
    header, *rows = table()
    assert_whole(read([f"{header};Status", *(f"{row};{int(k > 5)}" for k, row in enumerate(rows))]))


def test_of_two_rows_at_one_time_the_later_counts(read):
    lines = table()
    assert_whole(read([*lines[:11], f"100;950;{FLOW[10]}", *lines[11:]]))
    assert_whole(read([lines[0], *np.repeat(lines[1:], 2)]))


def test_rows_that_share_a_coarse_time_are_spread(read):
    assert_whole(read(table(f"{m:%d.%m.%Y %H:%M}" for m in moments(EVENING + datetime.timedelta(seconds=20)))))


def test_shuffled_rows_and_overlapping_exports_are_sorted(read):
    header, *rows = table()
    assert_whole(read([header, *np.random.default_rng(1).permutation(rows)]))
    assert_whole(read([header, *rows[:30], *rows[5:]]))


def test_two_recordings_in_one_file_are_not_shuffled_together(read):
    with pytest.raises(InputError, match=r"trend\.csv:42: the time goes back"):
        read([*table(), *table(number=lambda x: x + 1)[1:]])


@pytest.mark.parametrize("by_tag", [False, True])
def test_a_wincc_log_has_a_row_for_each_tag_and_time(read, by_tag):
    def row(tag, moment, value, validity=1):
        serial = (moment - datetime.datetime(1899, 12, 30)).total_seconds() / 0.0864
        return (
            f'"{tag}";"{moment:%d.%m.%Y %H:%M:%S}";{value};{validity};{serial:.4f}'.replace(".", "!", 2)
            .replace(".", ",")
            .replace("!", ".")
        )

    times = moments(step=0.7)
    rows = [
        row(tag, *pair)
        for k in range(ROWS)
        for tag, x in (("valve", VALVE), ("flow", FLOW))
        for pair in [(times[k], x[k])]
    ]
    rows = sorted(rows, key=lambda line: line[:3]) if by_tag else rows
    ends = [row("flow", times[-1], 0, validity=0), row("$RT_OFF$", times[-1], 0, 2), '"$RT_COUNT$";82;;;']
    assert_whole(read(['"VarName";"TimeString";"VarValue";"Validity";"Time_ms"', *rows, *ends]), 0.7)


def test_tags_in_the_long_form_keep_their_own_times(read):
    recording = read(["0,valve,1", "0,flow,5", "1,other,9", "2,flow,6", "3,valve,2"])
    np.testing.assert_array_equal(
        [recording.time, *recording.signals.values()], [[0, 2, 3], [1, np.nan, 2], [5, 6, np.nan]]
    )


def test_a_trend_control_gives_each_curve_its_own_time_column(read):
    lines = ["valve Time;valve ValueY;flow Time;flow ValueY"]
    lines += [f"14.03.2024 10:00:0{k};{k};14.03.2024 10:00:0{k + 1};{-k}" for k in (0, 2)] + [";;14.03.2024 10:00:05;7"]
    recording = read(lines)
    assert list(recording.time) == [0, 1, 2, 3, 5]
    np.testing.assert_array_equal(recording.signals["flow"], [np.nan, 0, np.nan, -2, 7])


def test_the_sheet_with_the_columns_is_found_and_two_need_the_flag(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the test", 1])
    data = book.create_sheet("Monday")
    for row in [
        ["Date", "Time", "valve", "flow"],
        *zip(*zip(*((m.date(), m.time()) for m in moments()), strict=True), VALVE, FLOW, strict=True),
    ]:
        data.append(row)
    book.save(path := tmp_path / "trend.xlsx")
    assert_whole(read_recording(path, ["valve", "flow"]))
    book.copy_worksheet(data)
    book.save(path)
    with pytest.raises(InputError, match="--sheet"):
        read_recording(path, ["valve", "flow"])
    assert_whole(read_recording(path, ["valve", "flow"], Hints(sheet="monday")))


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([], "is empty"),
        (["time;valve;flow"], "no rows of numbers"),
        (table(header="time;valve;flwo"), "no column 'flow'; did you mean 'flwo'"),
        (table(header="valve;valve;flow"), "fits the columns 1 and 2"),
        (table()[1:], "no header.*by number"),
        (["time;valve;flow", "0;1;open", "1;2;shut"], ":2: flow holds no numbers"),
        (["time,valve,flow", "0,1,5,2,5", "1,1,5,2,75"], ":2: has 5 cells.*semicolons"),
        (["time;valve;flow", "13/01/2024 10:00;1;2", "01/14/2024 10:00;1;2"], ":3: the date '01/14/2024' does not fit"),
        (["tag;time;value", "valve;0;1", "flaw;0;2"], "no single tag 'flow'; did you mean 'flaw'"),
    ],
)
def test_errors_name_the_place_and_the_cause(read, lines, message):
    with pytest.raises(InputError, match=message):
        read(lines)


CELLS = st.sampled_from(
    [
        *(
            "",
            "0",
            "1",
            "-2,5",
            "1.000",
            "1e999",
            "NULL",
            "flow",
            "valve",
            "time",
            "value",
            "tag",
            "quality",
            '"',
            "5s",
        ),
        *("10:00", "23:59:59", "99999:99", "01/02/03", "2024-10-27 02:00", "0001-01-01", "9999-12-31 00:00", "3 days"),
    ]
)


@given(st.lists(st.lists(CELLS, min_size=1, max_size=4), max_size=8), st.booleans())
def test_any_jumble_is_read_or_refused_in_words(tmp_path_factory, rows, headed):
    path = tmp_path_factory.getbasetemp() / "jumble.csv"
    path.write_text("time;valve;flow\n" * headed + "\n".join(map(";".join, rows)))
    try:
        recording = read_recording(path, ["valve", "flow"])
    except InputError:
        return
    assert (np.diff(recording.time) > 0).all()
