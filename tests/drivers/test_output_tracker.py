import math

import numpy as np
import pytest

from crossloop.blocks.io.output_state import CHANGED, FRESH, LIVE, LOST
from crossloop.drivers.codec import Codec
from crossloop.drivers.driver import RawValues
from crossloop.drivers.outputs import OutputTracker
from tests.drivers.rig import device_for, tag


@pytest.fixture
def tracker():
    """One output that was found at 70 and has since been written to 80."""
    output = tag("hr:0", range=(60, 100))
    tracker = OutputTracker({"u": output}, [Codec(output, device_for("modbus"))])
    reconnect(tracker, 70)
    tracker.take_news()
    tracker.note_write([80], {})
    return tracker


def reconnect(tracker, number):
    tracker.lose([0])
    tracker.note_read_back(RawValues([number], {}))


def news(tracker):
    return tuple(array[0] for array in tracker.take_news()[:2])


def may_write(tracker):
    values = np.ones(1)
    tracker.withhold(values)
    return values[0] == 1


@pytest.mark.parametrize(("found", "state"), [(80, FRESH), (90, FRESH), (70, CHANGED), (0, CHANGED)])
def test_a_write_without_an_answer_may_or_may_not_have_been_applied(tracker, found, state):
    tracker.note_unanswered_write([90])
    reconnect(tracker, found)
    assert not may_write(tracker)
    assert news(tracker) == (state, found)
    assert may_write(tracker)


def test_a_change_is_told_once_even_if_the_link_drops_again_before_the_scan_looks(tracker):
    reconnect(tracker, 0)
    reconnect(tracker, 0)
    assert news(tracker) == (CHANGED, 0)
    reconnect(tracker, 0)
    assert news(tracker) == (FRESH, 0)


def test_an_output_that_holds_nan_is_not_written(tracker):
    reconnect(tracker, math.nan)
    assert news(tracker)[0] == LOST
    assert not may_write(tracker)
    assert "cannot be read back" in tracker.problems[0]


def test_a_refused_write_may_have_been_applied_all_the_same(tracker):
    tracker.note_write([90], {0: "one of the registers is read-only"})
    tracker.note_read_back(RawValues([90], {}))
    assert news(tracker) == (FRESH, 90)


def test_a_refusal_stays_on_record_until_a_write_is_taken(tracker):
    tracker.note_write([90], {0: "read-only"})
    assert not may_write(tracker)
    tracker.note_read_back(RawValues([80], {}))
    assert (news(tracker), tracker.problems) == ((FRESH, 80), {0: "read-only"})
    tracker.note_write([90], {})
    assert tracker.problems == {}


@pytest.mark.parametrize(("found", "state"), [(75, LIVE), (70, LIVE), (65, CHANGED), (90, CHANGED)])
def test_a_clamp_or_a_ramp_is_no_takeover_when_the_device_has_only_closed_the_connection(tracker, found, state):
    tracker.note_check(RawValues([found], {}), reopened=True)
    assert news(tracker)[0] == state


def test_a_device_that_closes_the_connection_and_is_back_at_zero_has_restarted():
    output = tag("hr:0", range=(0, 100))
    tracker = OutputTracker({"u": output}, [Codec(output, device_for("modbus"))])
    reconnect(tracker, 0)
    tracker.take_news()
    tracker.note_write([30], {})
    tracker.note_check(RawValues([0], {}), reopened=True)
    assert news(tracker) == (CHANGED, 0)
