"""What an S7-300 copies in one step: a value, and the frame of a handshake."""

import struct
import time

from hypothesis import example, given, settings
from hypothesis import strategies as st

from crossloop.config.handshake import Handshake
from crossloop.drivers import make_driver, open_link
from crossloop.drivers.s7 import frames
from crossloop.sim.servers import MemoryStore
from tests.drivers.rig import device_for, tag
from tests.drivers.wiretap import tap
from tests.peers.simulator import simulator
from tests.support import wait_until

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
@example([(("W", "int16", 2), 0)] + [(("D", "float32", 4), 0)] * 30, 1, 1)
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


def test_a_link_reads_the_frame_of_its_handshake_as_one_item():
    frame = {"applied": tag("DB10.DBD2"), "alive": tag("DB10.DBW40", "int16"), "remote": tag("DB10.DBX60.1", "bool")}
    inputs = {f"x{n}": tag(f"DB5.DBD{4 * n}") for n in range(53)} | frame
    outputs = {"u": tag("DB11.DBD0"), "go": tag("DB11.DBX6.0", "bool"), "beat": tag("DB11.DBW4", "int16")}
    handshake = Handshake(
        heartbeat="beat", request="go", alive="alive", permit="x0", remote="remote", applied={"u": "applied"}
    )
    with (
        simulator({"plc": device_for("s7")}, inputs | outputs, MemoryStore()) as sim,
        tap("s7", sim.devices["plc"].port) as wire,
    ):
        link = open_link("plc", device_for("s7", wire.port), inputs, outputs, time.monotonic, handshake)
        wait_until(lambda: link.health().online)
        link.close()
    item = struct.pack(">HHI", 59, 10, 0x84 << 24 | 8 * 2)  # bytes 2 to 60 of DB10
    assert any(item in request for request in wire.requests)
