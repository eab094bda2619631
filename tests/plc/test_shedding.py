"""The real controller on a real socket. Time is counted in the PLC's cycles, so a busy machine does not matter."""

import signal
from contextlib import suppress

import pytest

from crossloop.errors import Refused
from crossloop.runtime.control.client import Client
from tests.plc.live_rig import live_rig
from tests.plc.projects import NOISE, on_protocol, pipe_rig
from tests.support import wait_until

QUICK = {"period": "50ms", "devices.plc.timeout": "500ms", **NOISE}
BEATS = 5


def test_the_exported_source_sheds_in_time_when_the_controller_is_frozen_cut_off_or_killed(cpu, tmp_path):
    with live_rig(pipe_rig(QUICK), cpu) as plc:
        with plc.controller(tmp_path) as controller:
            faults = (
                (lambda: controller.send_signal(signal.SIGSTOP), lambda: controller.send_signal(signal.SIGCONT)),
                (lambda: plc.sim.inject("plc", kind="silent"), plc.sim.clear),
                (lambda: plc.sim.inject("plc", kind="disconnect"), plc.sim.clear),
                (controller.kill, controller.wait),
            )
            for strike, mend in faults:
                plc.wait_for(remote=True, cycles=8)
                strike()
                plc.wait_for(remote=False)
                # One cycle more may have passed between the last beat and the cycle that saw it.
                assert plc.cycles_to_shed() + 1 <= BEATS
                mend()
        with plc.controller(tmp_path) as controller:
            plc.wait_for(remote=True, cycles=8)
            controller.terminate()
            assert controller.wait() == 0
            plc.wait_for(remote=False)
            assert not plc.rig.tags["request"]
        assert 0 < plc.largest_move() < 0.5


@pytest.mark.parametrize("protocol", ["modbus", "opcua"])
def test_the_handshake_works_on_any_protocol(protocol, tmp_path):
    with live_rig(pipe_rig(on_protocol(protocol) | QUICK)) as plc, plc.controller(tmp_path) as controller:
        plc.wait_for(remote=True)
        plc.sim.inject("plc", kind="stop")
        with wait_until(lambda: connected(tmp_path / "state")) as client:
            wait_until(lambda: client.get("handshake.reason")["handshake.reason"]["value"] == "plc stopped")
        plc.sim.clear()
        plc.wait_for(remote=True)
        controller.kill()
        plc.wait_for(remote=False)
        assert plc.cycles_to_shed() + 1 <= BEATS
        assert 0 < plc.largest_move() < 0.5


def connected(folder):
    with suppress(Refused):
        return Client(folder)
