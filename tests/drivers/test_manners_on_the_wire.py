"""The simulator's output manners over each protocol, and what a link makes of them."""

import math

import pytest

from crossloop.blocks.io.output_state import LOST
from crossloop.config.endpoint import EndpointSettings
from crossloop.drivers import pacing
from tests.drivers.rig import RecordingStore, Scan, device_for, tag, two_by_two
from tests.peers.simulator import simulator

READ_BACKS = {"modbus": "hr:20", "s7": "DB12.DBD0", "opcua": "nsu=urn:test;s=actual"}


def served(protocol, inputs, outputs, store, manners, **settings):
    devices, endpoints = {"plc": device_for(protocol)}, {"plc": EndpointSettings(outputs=manners, **settings)}
    return simulator(devices, inputs | outputs, store, outputs=outputs, settings=endpoints)


@pytest.mark.parametrize("protocol", READ_BACKS)
def test_a_write_only_output_needs_its_read_back_and_one_that_ignores_writes_is_found_out(protocol, monkeypatch):
    monkeypatch.setattr(pacing, "_CHECK_SECONDS", 0.02)
    monkeypatch.setattr(pacing, "_CHECK_DURATIONS", 1)
    (inputs, plain), store = two_by_two(protocol), RecordingStore()
    outputs = plain | {"u": plain["u"].model_copy(update={"read_back": READ_BACKS[protocol]})}
    manners = {"u": {"reads": "refused", "clamp": [0, 45], "resolution": 2}, "v": {"ignores_writes": True}}
    with served(protocol, inputs, outputs, store, manners) as sim:
        with Scan(sim.devices["plc"], inputs, plain) as scan:
            scan.until(lambda: scan.link.health().online).read()
            assert (scan.states[0], "`read_back`" in scan.link.health().tag_problems["u"]) == (LOST, True)
        with Scan(sim.devices["plc"], inputs, outputs) as scan:
            assert scan.until_live().read_back == [3, 4]
            scan.until(lambda: scan.write(20.7, 9) or "v" in scan.link.health().tag_problems)
            assert (store.values["u"], store.values["v"]) == (20, 4)
            scan.until(lambda: scan.write(60, 9) or store.values["u"] == 45)


def test_an_echo_of_the_clamped_value_is_a_limit_until_the_device_repeats_a_write():
    inputs, outputs, store = two_by_two("modbus")[0], {"u": tag("hr:0", "uint16", range=(0, 100))}, RecordingStore()
    with (
        served("modbus", inputs, outputs, store, {"u": {"clamp": [0, 45]}}, lacks=[16], echoes_applied=True) as sim,
        Scan(sim.devices["plc"], inputs, outputs) as scan,
    ):
        scan.until_live().until(lambda: scan.write(60) or scan.high == [45])
        assert len(store.history) < 10, "the echo tells before a read-back can"
        scan.until(lambda: scan.write(30) or scan.high == [math.inf])
        assert scan.link.health().reconnects == 0
