import math

import numpy as np
import pytest

from crossloop.blocks.io.output_state import CHANGED, FRESH, LOST
from crossloop.drivers.codec import Codec
from crossloop.drivers.driver import Reading
from crossloop.drivers.output_tracker import Ledger
from tests.drivers.rig import device_for, tag


@pytest.fixture
def ledger():
    """One output that was found at 70 and has since been written to 80."""
    ledger = Ledger([Codec(tag("hr:0", range=(60, 100)), device_for("modbus"))])
    reconnect(ledger, 70)
    ledger.take_news()
    ledger.note_write([80], {})
    return ledger


def reconnect(ledger, number):
    ledger.lose([0])
    ledger.note_read_back(Reading([number], {}))


def news(ledger):
    return tuple(array[0] for array in ledger.take_news())


def may_write(ledger):
    values = np.ones(1)
    ledger.withhold(values)
    return values[0] == 1


@pytest.mark.parametrize(("found", "state"), [(80, FRESH), (90, FRESH), (70, CHANGED), (0, CHANGED)])
def test_a_write_without_an_answer_may_or_may_not_have_been_applied(ledger, found, state):
    ledger.note_unanswered_write([90])
    reconnect(ledger, found)
    assert not may_write(ledger)
    assert news(ledger) == (state, found)
    assert may_write(ledger)


def test_a_change_is_told_once_even_if_the_link_drops_again_before_the_scan_looks(ledger):
    reconnect(ledger, 0)
    reconnect(ledger, 0)
    assert news(ledger) == (CHANGED, 0)
    reconnect(ledger, 0)
    assert news(ledger) == (FRESH, 0)


def test_an_output_that_holds_nan_is_not_written(ledger):
    reconnect(ledger, math.nan)
    assert news(ledger)[0] == LOST
    assert not may_write(ledger)
    assert "cannot be read back" in ledger.problems[0]


def test_a_refusal_stays_on_record_until_a_write_is_taken(ledger):
    ledger.note_write([90], {0: "read-only"})
    assert not may_write(ledger)
    ledger.note_read_back(Reading([80], {}))
    assert (news(ledger), ledger.problems) == ((FRESH, 80), {0: "read-only"})
    ledger.note_write([90], {})
    assert ledger.problems == {}
