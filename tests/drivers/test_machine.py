"""The link's state machine, stepped by hand."""

import math

import numpy as np
import pytest
from pytest import approx

from crossloop.blocks.core.quality import BAD
from crossloop.blocks.io.output_state import CHANGED, FRESH, LIVE, LOST
from crossloop.config.handshake import Handshake
from crossloop.drivers.codec import Codec
from crossloop.drivers.driver import RawValues
from crossloop.drivers.link import Delivery
from crossloop.drivers.machine import LinkMachine, Step
from tests.drivers.rig import device_for, tag

NEVER = math.inf


def offline(inputs=("a",), handshake=None):
    one = tag("hr:0", range=(0, 100))
    codecs = [Codec(one, device_for("modbus"))] * 2
    return LinkMachine(dict.fromkeys(inputs, one), {"u": one, "v": one}, codecs, timeout=1, handshake=handshake)


def read(machine, now, step=Step.READ, outputs=(3, 4), takes=0):
    assert machine.next_step(now) is step
    read_back = RawValues(list(outputs), {}) if step is Step.READ_BACK else None
    machine.note_read(now + takes, Delivery(now, np.ones(1), np.zeros(1)), {}, read_back)


def connect(machine, now=0, **more):
    assert machine.next_step(now) is Step.CONNECT
    read(machine, now, Step.READ_BACK, **more)
    return machine


def live(**more):
    machine = connect(offline(**more))
    machine.collect()
    return machine


def send(machine, *values, expires=NEVER):
    machine.send(np.array(values, float), expires)


def write(machine, now=0, refusals=None):
    assert machine.next_step(now) is Step.WRITE
    if numbers := machine.begin_write(now):
        machine.note_write(now, refusals or {})
    return numbers


def lose(machine, now, min_pause=0):
    machine.note_loss(now, "gone", min_pause)
    assert machine.next_step(now) is Step.DISCONNECT


def test_an_output_is_written_only_after_the_scan_has_collected_its_read_back():
    machine = connect(offline())
    send(machine, 50, 60)
    assert write(machine) == []
    news = machine.collect()
    assert (news.outputs.state.tolist(), news.outputs.read_back.tolist()) == ([FRESH, FRESH], [3, 4])
    send(machine, 50, math.nan)
    assert write(machine) == [50, None]
    assert machine.next_step(0) is Step.WAIT


def test_reads_and_writes_alternate_when_both_wait():
    machine = live()
    for value in range(3):
        machine.request(0)
        send(machine, value, 0)
        if value:
            read(machine, 0)
        assert write(machine) == [value, 0]


def test_newer_outputs_replace_those_that_wait_and_expired_ones_are_dropped():
    machine = live()
    send(machine, 1, 1)
    send(machine, 2, 2, expires=1)
    assert write(machine, now=1) == [2, 2]
    send(machine, 3, 3, expires=2)
    assert write(machine, now=2.001) == []
    assert machine.health.report().dropped_writes == 2


def test_a_refused_output_is_read_back_after_a_pause_and_the_other_goes_on():
    machine = live()
    send(machine, 50, 60)
    write(machine, refusals={0: "no"})
    assert machine.collect().outputs.state.tolist() == [LOST, LIVE]
    send(machine, 51, 61)
    assert write(machine) == [None, 61]
    machine.request(0)
    read(machine, 0.09)
    machine.request(0)
    read(machine, 0.1, Step.READ_BACK)
    assert machine.collect().outputs.state.tolist() == [FRESH, LIVE]


def test_what_was_sent_during_a_refused_write_is_withheld_from_that_output():
    machine = live()
    send(machine, 50, 60)
    machine.begin_write(0)
    send(machine, 51, 61)
    machine.note_write(0, {0: "no"})
    assert write(machine) == [None, 61]


def test_what_waited_when_the_link_was_lost_is_never_written():
    machine = live()
    send(machine, 50, 60)
    lose(machine, 0)
    assert connect(machine, 1).next_step(1) is Step.WAIT


def test_an_unanswered_write_that_was_applied_is_not_taken_for_another_writers():
    machine = live()
    send(machine, 50, 60)
    machine.begin_write(0)
    lose(machine, 0)
    assert connect(machine, 1, outputs=(50, 61)).collect().outputs.state.tolist() == [FRESH, CHANGED]


def test_the_pauses_between_attempts_double_up_to_two_seconds_and_start_afresh_after_a_success():
    machine, now, pauses = live(), 0, []
    for _ in range(7):
        lose(machine, now)
        assert machine.next_step(machine.wake_at - 0.001) is Step.WAIT
        pauses.append(machine.wake_at - now)
        now = machine.wake_at
        assert machine.next_step(now) is Step.CONNECT
    assert pauses == approx([0.1, 0.2, 0.4, 0.8, 1.6, 2, 2])
    assert machine.collect().quality.tolist() == [BAD]
    lose(machine, 100)
    assert machine.wake_at == approx(100.1)
    lose(machine, 200, min_pause=10)
    assert machine.wake_at == 210


@pytest.mark.parametrize(("inputs", "step"), [(["a"], Step.READ), ([], Step.READ_BACK)])
def test_an_idle_link_is_kept_alive_by_a_read(inputs, step):
    machine = live(inputs=inputs)
    assert (machine.next_step(4.9), machine.next_step(5)) == (Step.WAIT, step)


def test_the_scan_waits_only_for_a_device_that_has_lately_been_quick_enough():
    machine, waits = live(), []
    for now in range(4):
        assert machine.request(now)
        assert not machine.worth_waiting(now, now)
        waits.append(machine.worth_waiting(now, now + 0.1))
        read(machine, now, takes=0.5)
    assert waits == [True, True, True, False]


@pytest.mark.parametrize(("refusals", "clean"), [({}, True), ({0: "no"}, False)])
def test_closing_writes_what_waits_and_then_the_last_values_and_nothing_after_them(refusals, clean):
    machine = live()
    send(machine, 50, 60)
    machine.request(0)
    machine.close(np.array([0, math.nan]), NEVER)
    assert (write(machine), machine.closed_cleanly) == ([50, 60], False)
    assert write(machine, refusals=refusals) == [0, None]
    send(machine, 70, 70)
    assert [machine.next_step(0), machine.next_step(0)] == [Step.DISCONNECT, Step.END]
    assert (machine.closed_cleanly, machine.health.report().reason) == (clean, "closed")


def scans(takes, seconds=40, period=0.1, **more):
    """The times at which each step began, on a device that `takes` so long for each."""
    machine, began, now = live(**more), {step: [] for step in Step}, 0
    for scan in range(1, round(seconds / period)):
        machine.request(scan * period)
        send(machine, scan % 50, 4, expires=(scan + 1.5) * period)
        now = max(now, scan * period)
        while now < (scan + 1) * period:
            began[step := machine.next_step(now)].append(now)
            if step is Step.WAIT:
                now = min(machine.wake_at, (scan + 1) * period)
                continue
            if step is Step.WRITE:
                machine.begin_write(now)
                machine.note_write(now + takes, {})
            elif step is Step.READ:
                machine.note_read(now + takes, Delivery(now, np.ones(1), np.zeros(1)), {}, None)
            else:
                machine.note_check(now + takes, RawValues([scan % 50, 4], {}))
            now += takes
    return began


def test_a_check_lies_in_the_idle_end_of_a_period():
    checks = np.array(scans(takes=0.01)[Step.CHECK])
    assert len(checks) >= 15
    assert np.all((checks % 0.1 > 0.05) & (checks % 0.1 + 0.01 < 0.1))


def test_a_device_without_idle_time_is_checked_for_a_small_share_of_it():
    assert 0 < 0.2 * len(scans(takes=0.2)[Step.CHECK]) / 40 < 1 / 30


def test_no_check_holds_up_the_heartbeat_of_a_device_without_idle_time():
    handshake = Handshake(heartbeat="v", request="v", alive="a", permit="a", remote="a", applied={"u": "a"})
    assert scans(takes=0.2, handshake=handshake)[Step.CHECK] == []


@pytest.mark.parametrize(("found", "states"), [((50, 60), None), ((0, 60), [CHANGED, LIVE])])
def test_a_connection_that_was_opened_again_costs_nothing_unless_an_output_has_moved(found, states):
    machine = live()
    send(machine, 50, 60)
    write(machine)
    send(machine, 51, 61)
    machine.note_check(0, RawValues(list(found), {}), reopened=True)
    news = machine.collect()
    assert (news and news.outputs.state.tolist(), write(machine)) == (states, [None if states else 51, 61])


def test_a_read_back_that_began_before_a_stall_does_not_count():
    machine = offline()
    send(machine, 50, 60, expires=0)
    assert [machine.next_step(0), machine.next_step(0)] == [Step.CONNECT, Step.READ_BACK]
    machine.request(10)
    machine.note_read(10, Delivery(0, np.ones(1), np.zeros(1)), {}, RawValues([3, 4], {}))
    assert machine.outputs.any_lost


def test_closing_during_a_connect_reads_and_writes_nothing():
    machine = offline()
    assert machine.next_step(0) is Step.CONNECT
    machine.close(np.zeros(2), NEVER)
    assert [machine.next_step(0), machine.next_step(0), machine.closed_cleanly] == [Step.DISCONNECT, Step.END, False]
