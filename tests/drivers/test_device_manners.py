"""Modbus and S7 devices as they are found in the field, played by the simulator's endpoints."""

import math
import time
from contextlib import contextmanager

import pytest

from crossloop.blocks.io.output_state import CHANGED
from crossloop.config.endpoint import EndpointSettings
from crossloop.drivers.driver import LinkError, PassingFault
from crossloop.drivers.modbus.pause import Pause
from crossloop.drivers.probe import probe
from crossloop.sim.servers import MemoryStore
from tests.drivers.rig import RecordingStore, Scan, connected, device_for, tag, two_by_two
from tests.drivers.wiretap import tap
from tests.peers.simulator import simulator
from tests.support import wait_until


@contextmanager
def played(device, tags, values=None, store=None, **manners):
    store = store or MemoryStore(values)
    with simulator({"plc": device}, tags, store, settings={"plc": EndpointSettings(**manners)}) as sim:
        sim.store, sim.plc = store, sim.endpoints["plc"]
        sim.device = lambda **keys: sim.devices["plc"].model_copy(update=keys)
        yield sim


WORDS = {"speed": tag("hr:10", "uint16"), "torque": tag("hr:11", "uint16")}
COILS = {"run": tag("coil:0", "bool"), "reverse": tag("coil:1", "bool")}


@pytest.mark.parametrize("code", [1, 2])
@pytest.mark.parametrize("protocol", ["modbus", "rtu"])
def test_without_functions_15_and_16_every_span_is_written_at_the_first_try(protocol, code):
    tags = WORDS | COILS | {"flow": tag("hr:12")}
    with (
        played(device_for(protocol), tags, lacks=(15, 16), refuses_with=code) as sim,
        connected(sim.device(), outputs=tags.values()) as driver,
    ):
        assert driver.write([1, 2, 1, 1, 0.1875]) == {}
        assert sim.store.values == dict(zip(tags, [1, 2, 1, 1, 0.1875], strict=True))
        before = sim.plc.writes
        driver.write([3, 4, 0, 1, 5.0])
        assert sim.plc.writes - before == 6, "one for each register and coil, and no refused request"


def test_without_functions_5_and_6_single_outputs_are_written():
    tags = {"speed": WORDS["speed"], "run": COILS["run"]}
    with (
        played(device_for("modbus"), tags, lacks=(5, 6)) as sim,
        connected(sim.device(), outputs=tags.values()) as driver,
    ):
        assert (driver.write([7, 1]), sim.store.values) == ({}, {"speed": 7, "run": 1})


def test_an_output_that_was_once_written_alone_rejoins_its_neighbour():
    with played(device_for("modbus"), WORDS) as sim, connected(sim.device(), outputs=WORDS.values()) as driver:
        driver.write([1, None])
        driver.write([2, 3])
        assert sim.plc.writes == 2


def test_one_wrong_address_does_not_stop_its_neighbour():
    with (
        played(device_for("modbus"), {"speed": WORDS["speed"]}) as sim,
        connected(sim.device(), outputs=WORDS.values()) as driver,
    ):
        problems = driver.write([7, 8])
    assert (list(problems), sim.store.values) == ([1], {"speed": 7})
    assert "no such address" in problems[1]


def test_an_integer_that_would_jump_between_its_halves_is_split_only_when_the_project_says_so():
    tags = {"position": tag("hr:0", "int32", range=(0, 100_000))}
    with played(device_for("modbus"), tags, lacks=(16,)) as sim:
        with connected(sim.device(), outputs=tags.values()) as driver:
            assert "write_function = 6" in driver.write([65536])[0]
        assert sim.store.values == {}
        with connected(sim.device(write_function=6), outputs=tags.values()) as driver:
            assert (driver.write([65537]), sim.store.values) == ({}, {"position": 65537})


def test_a_function_that_is_never_answered_is_named_and_then_avoided():
    with (
        played(device_for("modbus", timeout=0.15), WORDS, lacks=(16,), refuses_with="silence") as sim,
        connected(sim.device(), outputs=WORDS.values()) as driver,
    ):
        for _ in range(2):
            driver.read_outputs()
            with pytest.raises(LinkError, match=r"a write with function 16 got no reply.*write_function = 6"):
                driver.write([1, 2])
            driver.disconnect()
            driver.connect()
        assert (sim.plc.writes, sim.store.values) == (2, {})
        assert (driver.write([3, 4]), sim.store.values) == ({}, {"speed": 3, "torque": 4})


@pytest.mark.parametrize(("function", "lacking"), [(6, (15, 16)), (16, (5, 6)), (None, (6,))])
def test_no_other_function_than_the_chosen_one_is_tried(function, lacking):
    tags = WORDS | {"run": COILS["run"]}
    with (
        played(device_for("modbus", write_function=function), tags, lacks=lacking, refuses_with="silence") as sim,
        connected(sim.device(), outputs=tags.values()) as driver,
    ):
        assert (driver.write([1, 2, 1]), sim.store.values) == ({}, {"speed": 1, "torque": 2, "run": 1})


def test_an_echo_of_another_value_is_the_applied_value():
    class Clamping(MemoryStore):
        def write(self, tag, value):
            super().write(tag, min(value, 4500))

    with (
        played(device_for("modbus", write_function=6), WORDS, store=Clamping(), echoes_applied=True) as sim,
        connected(sim.device(), outputs=WORDS.values()) as driver,
    ):
        assert (driver.write([5000, 80]), driver.echoes) == ({}, {0: 4500})


PARTS = [tag("hr:9.0", "bool"), tag("hr:9.4", "bool"), tag("hr:9.8", "int8")]


@pytest.mark.parametrize("careful", [False, True])
def test_parts_of_a_control_word_are_written_and_the_other_bits_are_left(careful):
    word, lacking = {"word": tag("hr:9", "uint16")}, (22,) if careful else ()
    with (
        played(device_for("rtu", read_modify_write=careful), word, {"word": 0x0470}, lacks=lacking) as sim,
        connected(sim.device(), outputs=PARTS) as driver,
    ):
        assert (driver.write([1, None, None]), sim.store.values["word"]) == ({}, 0x0471)
        assert (driver.write([1, 0, -2]), sim.store.values["word"]) == ({}, 0xFE61)
        assert (driver.read_outputs().numbers, sim.plc.writes) == ([1, 0, -2], 2)
        driver.write([1, 0, -2])
        assert sim.plc.writes == (2 if careful else 3)


def test_a_control_word_is_not_overwritten_without_consent_or_unseen():
    with played(device_for("modbus"), {"word": tag("hr:9", "uint16")}, {"word": 0x0470}, lacks=(22,)) as sim:
        with connected(sim.device(), outputs=PARTS[:1]) as driver:
            assert "read_modify_write = true" in driver.write([1])[0]
        with connected(sim.device(read_modify_write=True), outputs=[tag("hr:9.0", "bool", read_back=False)]) as driver:
            assert "`read_back`" in driver.write([1])[0]
        assert sim.store.values["word"] == 0x0470


ENRON = {"flow": tag("hr:7001"), "limit": tag("hr:7002"), "status": tag("hr:3001", "uint16")}


def test_registers_of_32_bits_are_counted_as_one_beside_those_of_16():
    with (
        played(device_for("modbus", register_bits=32), ENRON, {"flow": 12.5, "status": 7}) as sim,
        tap("modbus", sim.device().port) as wire,
        connected(sim.device(port=wire.port), ENRON.values(), [ENRON["limit"]]) as driver,
    ):
        driver.write([2.0])
        assert driver.read_inputs().numbers == [12.5, 2, 7]
    assert wire.requests[0][7:] == bytes.fromhex("10 1b5a 0001 04 40000000")
    assert wire.replies[-1][7:] == bytes.fromhex("03 08 41480000 40000000")


@pytest.mark.parametrize("protocol", ["modbus", "rtu"])
def test_probe_recognises_registers_of_32_bits(protocol):
    with played(device_for(protocol, register_bits=32, timeout=0.2), ENRON, lacks=(16,)) as sim:
        report = probe(sim.device(register_bits=16), {"flow": ENRON["flow"]}, {})
        assert "register_bits = 32" in report.problem + report.tags["flow"].problem
        assert (report.lines, sim.plc.writes) == (["register_bits = 32"], 0)
        with connected(sim.device(), outputs=[ENRON["limit"]]) as driver:
            assert (driver.write([0.1875]), sim.store.values) == ({}, {"limit": 0.1875})


@pytest.mark.parametrize(("protocol", "address"), [("modbus", "hr:0"), ("s7", "VW0")])
def test_bcd_is_read_and_written_digit_by_digit(protocol, address):
    level = tag(address, "bcd16")
    with played(device_for(protocol), {"word": tag(address, "WORD")}, {"word": 0x1234}) as sim:
        assert probe(sim.device(), {"level": level}, {}).tags["level"].value == 1234
        with connected(sim.device(), outputs=[level]) as driver:
            driver.write([907])
        assert sim.store.values["word"] == 0x0907
        sim.store.values["word"] = 0x12A4
        assert "digit above 9" in probe(sim.device(), {"level": level}, {}).tags["level"].problem


def test_a_simulated_bcd_sensor_can_break():
    tags = {"total": tag("ir:0", "bcd32", order="CDAB"), "broken": tag("ir:2", "bcd16")}
    with (
        played(device_for("modbus"), tags, {"total": 12345678, "broken": math.nan}) as sim,
        connected(sim.device(), [tag("ir:0", "uint32"), tag("ir:2", "uint16")]) as driver,
    ):
        assert driver.read_inputs().numbers == [0x56781234, 0xFFFF]


@pytest.mark.parametrize("protocol", ["s7", "opcua"])
def test_a_byte_leaves_its_neighbour_alone(protocol):
    first, second = ("DB1.DBB4", "VB5") if protocol == "s7" else ("ns=2;i=1", "ns=2;i=2")
    tags = {"level": tag(first, "Byte"), "trim": tag(second, "sint")}
    with (
        played(device_for(protocol), tags, {"level": 200, "trim": 77}) as sim,
        connected(sim.device(), tags.values(), [tags["trim"]]) as driver,
    ):
        driver.read_outputs()
        assert (driver.write([-3]), driver.read_inputs().numbers) == ({}, [200, -3])


def test_a_device_that_needs_a_pause_is_recognised_and_served():
    inputs, outputs = two_by_two("modbus")
    with played(device_for("modbus", timeout=0.15), inputs | outputs, deaf_for=0.04) as sim:
        report = probe(sim.device(), inputs, outputs)
        assert "request_pause" in report.problem
        assert "`unit`" not in report.problem
        assert report.lines == ['request_pause = "50ms"']
        time.sleep(0.05)
        with connected(sim.device(request_pause=0.05), inputs.values(), outputs.values()) as driver:
            driver.read_inputs()
            assert (driver.write([1, 2]), driver.read_outputs().numbers) == ({}, [1, 2])


def test_a_pause_is_learnt_only_by_a_device_that_has_never_answered_at_once():
    deaf, sound = Pause(0), Pause(0)
    sound.note_reply(asked=-0.002, answered=-0.001)
    for pause in (deaf, sound):
        for second in range(3):
            pause.note_reply(asked=second, answered=second + 0.001)
            assert pause.note_silence(asked=second + 0.002 + pause.seconds)
    assert (deaf.seconds, sound.seconds) == (0.04, 0)


@pytest.mark.parametrize(
    ("keys", "lines"),
    [
        ({"local_tsap": "10.00", "remote_tsap": "10.00"}, ['local_tsap = "10.00"', 'remote_tsap = "10.00"']),
        ({"local_tsap": "01.00", "remote_tsap": "02.00"}, ["slot = 0"]),
    ],
    ids=["s7-200", "logo"],
)
def test_the_tsaps_of_a_small_cpu_are_found_and_used(keys, lines):
    with played(device_for("s7", **keys), {"pressure": tag("DB1.DBW0", "int16")}, {"pressure": 40}) as sim:
        inputs = {"pressure": tag("VW0", "INT")}
        report = probe(sim.device(local_tsap=None, remote_tsap=None), inputs, {})
        assert ("`remote_tsap`" in report.problem, report.lines) == (True, lines)
        assert probe(sim.device(), inputs, {}).tags["pressure"].value == 40


def test_probe_tells_what_to_do_with_an_output_that_cannot_be_read():
    with played(device_for("modbus"), {"speed": WORDS["speed"]}) as sim:
        outputs = {"torque": WORDS["torque"], "unread": tag("hr:20", read_back=False)}
        report = probe(sim.device(), {"speed": WORDS["speed"]}, outputs)
    assert "read_back = false" in report.tags["torque"].problem
    assert (report.usable, report.lines) == (2, [])


@pytest.mark.parametrize("replies", [1, 2, 3])
@pytest.mark.parametrize("protocol", ["modbus", "s7"])
def test_a_device_that_closes_after_its_replies_gets_every_write_once(protocol, replies):
    inputs, outputs = two_by_two(protocol)
    with played(device_for(protocol), inputs | outputs, store=RecordingStore(), close_after=replies) as sim:
        with connected(sim.device(), inputs.values(), outputs.values()) as driver:
            for _ in range(replies + 2):
                driver.read_outputs()
            for number in range(10):
                assert (driver.read_inputs().numbers, driver.write([number, 0])) == ([-1, -2], {})
        assert sim.store.history == list(range(10))
        assert ("after each reply" in probe(sim.device(), inputs, outputs).remark) == (replies == 1)


@pytest.mark.parametrize("protocol", ["modbus", "s7"])
def test_after_an_idle_connection_was_closed_a_write_waits_for_the_read_back(protocol):
    inputs, outputs = two_by_two(protocol)
    with (
        played(device_for(protocol), inputs | outputs, store=RecordingStore(), close_when_idle=0.2) as sim,
        connected(sim.device(), inputs.values(), outputs.values()) as driver,
    ):
        driver.read_outputs()
        wait_until(lambda: sim.plc.connections == 0)
        with pytest.raises(PassingFault, match="read back"):
            driver.write([1, 1])
        driver.read_outputs()
        assert (driver.write([2, 2]), sim.store.history) == ({}, [2])


@pytest.mark.parametrize(
    "manners",
    [{"close_after": 1}, {"deaf_for": 0.01}, {"lacks": (16,), "refuses_with": "silence"}],
    ids=lambda manners: next(iter(manners)),
)
def test_a_loop_closes_through_an_awkward_device_without_any_key(manners):
    inputs, outputs = {"pv": tag("hr:0", "uint16")}, {"mv": tag("hr:10", "uint16")}
    with (
        played(device_for("modbus", timeout=0.15), inputs | outputs, {"pv": 32, "mv": 40}, **manners) as sim,
        Scan(sim.device(), inputs, outputs) as scan,
    ):

        def step():
            values = sim.store.values
            scan.write(values["mv"] + 0.5 * (80 - scan.values[0]))
            values["pv"] = 0.8 * values["mv"]
            return abs(values["mv"] - 80 / 0.8) <= 2

        scan.until(step)


@pytest.mark.parametrize("protocol", ["modbus", "s7"])
def test_a_restart_between_two_scans_is_not_mistaken_for_an_idle_connection(protocol):
    inputs, outputs = two_by_two(protocol)
    with (
        played(device_for(protocol), inputs | outputs, store=RecordingStore()) as sim,
        Scan(sim.device(), inputs, outputs) as scan,
    ):
        scan.until_live().until(lambda: scan.write(50, 50) or sim.store.history)
        scan.read()
        sim.inject("plc", kind="restart")
        wait_until(lambda: sim.plc.connections == 0)
        scan.write(51, 51)
        scan.until(lambda: CHANGED in scan.news[0])
        assert (sim.store.values["u"], scan.link.health().reconnects) == (0, 0)


def test_a_write_that_is_answered_by_closing_is_not_sent_again():
    def hang_up(_):
        raise OSError

    with (
        played(device_for("modbus"), {"u": tag("hr:0")}, store=RecordingStore()) as sim,
        tap("modbus", sim.device().port) as wire,
        connected(sim.device(port=wire.port), outputs=[tag("hr:0")]) as driver,
    ):
        driver.read_outputs()
        wire.alter = hang_up
        with pytest.raises(PassingFault, match="reply to a write"):
            driver.write([1])
        assert sim.store.history == [1]


PASSING = [
    *((protocol, {"kind": "corrupt"}) for protocol in ("modbus", "rtu", "s7")),
    ("rtu", {"kind": "truncated"}),
    *(("modbus", {"kind": "error", "code": code}) for code in (6, 11)),
    ("s7", {"kind": "error"}),
]


@pytest.mark.parametrize(("protocol", "fault"), PASSING)
def test_a_passing_fault_costs_one_request_and_no_timeout(protocol, fault):
    inputs, outputs = two_by_two(protocol)
    with (
        played(device_for(protocol, timeout=60), inputs | outputs, store=RecordingStore()) as sim,
        connected(sim.device(), inputs.values(), outputs.values()) as driver,
    ):
        for number, failing in enumerate([driver.read_inputs, lambda: driver.write([-1, 0])] * 2):
            sim.inject("plc", count=1, **fault)
            with pytest.raises(PassingFault):
                failing()
            assert driver.min_pause == 0
            assert (driver.read_inputs().numbers, driver.write([number, 0])) == ([-1, -2], {})
        assert sim.store.history.count(-1) == (0 if fault["kind"] == "error" else 2)


def test_a_reply_that_is_only_slow_is_given_its_time_from_then_on():
    with (
        played(device_for("rtu"), {"x": tag("ir:0")}, {"x": 5}) as sim,
        connected(sim.device(), [tag("ir:0")]) as driver,
    ):
        sim.inject("plc", kind="fragmented", delay=0.07)
        with pytest.raises(PassingFault):
            driver.read_inputs()
        time.sleep(0.3)  # The rest of that reply arrives.
        assert [driver.read_inputs().numbers for _ in range(2)] == [[5], [5]]


@pytest.mark.parametrize("neighbour", [False, True])
def test_only_a_unit_that_keeps_failing_and_has_a_neighbour_is_rested(neighbour):
    devices = {name: device_for("modbus", unit=unit) for unit, name in enumerate(["plc", "other"], 1)}
    tags = {name: tag("ir:0", device=name) for name in devices}
    with (
        simulator(devices, tags, MemoryStore()) as sim,
        connected(sim.devices["plc"], [tags["plc"]]) as driver,
        connected(sim.devices["other"], [tags["other"]]) as other,
    ):
        if neighbour:
            other.read_inputs()
        sim.inject("plc", kind="latency", delay=0.02)
        sim.inject("plc", kind="error", code=11)
        rested = []
        for _ in range(3):
            with pytest.raises(PassingFault, match="gateway gets no answer"):
                driver.read_inputs()
            rested.append(driver.min_pause >= 10 * 0.02)
    assert rested == [False, False, neighbour]
