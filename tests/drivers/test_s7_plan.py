"""What an S7-300 copies in one step: a value, and the frame of a handshake."""

from hypothesis import given, settings
from hypothesis import strategies as st

from crossloop.drivers import make_driver
from crossloop.drivers.s7 import frames
from tests.drivers.rig import device_for, tag

LAYOUTS = st.lists(st.tuples(st.sampled_from([("W", "int16", 2), ("D", "float32", 4)]), st.sampled_from([0, 0, 0, 6])))


def laid_out(db, pattern, start=0):
    tags = []
    for (width, kind, size), gap in pattern:
        tags.append(tag(f"DB{db}.DB{width}{start + gap}", kind))
        start += gap + size
    return tags


def test_neighbours_that_fit_in_64_bytes_are_not_divided_to_fill_a_request():
    frame = [tag("DB10.DBD2"), tag("DB10.DBD6"), tag("DB10.DBW10", "int16"), tag("DB10.DBX12.1", "bool")]
    plan = make_driver(device_for("s7"), [tag(f"DB5.DBD{4 * n}") for n in range(53)] + frame, [])._input_plan
    assert [[(span.area[1], span.start, span.size) for span in request] for request in plan] == [
        [(5, 0, 212)],
        [(10, 2, 11)],
    ]


@settings(max_examples=60)
@given(LAYOUTS, st.integers(1, 6), st.sampled_from([1, 2, 3]))
def test_no_value_is_torn_and_a_frame_stays_together_in_any_layout(pattern, repeats, db):
    frame = [tag("DB2.DBD0"), tag("DB2.DBX30.1", "bool"), tag("DB2.DBD40"), tag("DB2.DBW62", "int16")]
    tags = laid_out(db, pattern * repeats, start=64) + frame
    own = set(range(len(tags) - len(frame), len(tags)))
    driver = make_driver(device_for("s7"), tags, tags)
    driver.keep_together(own, own)
    reads, writes = driver._input_plan, driver._write_plan((True,) * len(tags))
    for plan in (reads, writes):
        places = [(cell, span.start) for request in plan for span in request for cell in span.cells]
        assert sorted(cell.position for cell, _ in places) == list(range(len(tags)))
        assert all((cell.start - origin) // 64 == (cell.end - 1 - origin) // 64 for cell, origin in places)
    assert own in [{cell.position for cell in span.cells} for request in reads for span in request]
    assert own <= {cell.position for span in writes[-1] for cell in span.cells}
    assert all(len(frames.write_job(1, job, [bytes(span.size) for span in job])) <= 240 for job in writes)
    assert all(14 + sum(4 + span.size for span in job) <= 240 and len(job) <= 19 for job in reads)
