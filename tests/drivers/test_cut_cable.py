"""What becomes of a write when the cable is cut, or when only the device or the network is slow."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from crossloop.drivers.expiry import UNACKNOWLEDGED
from tests.drivers.cable import NOT_PERMITTED

PROTOCOLS = ("modbus", "s7", "opcua")
# Wire serves Modbus and S7 alike, and an OPC UA login takes many round trips.
HARMLESS = [("modbus", "slow device"), ("opcua", "slow device"), ("s7", "slow network"), ("modbus", "cut with grace")]
CASES = [(protocol, "cut") for protocol in PROTOCOLS] + HARMLESS
UNSHARE = ["unshare", "--map-root-user", "--net"]


@pytest.fixture(scope="module")
def outcomes():
    if not shutil.which("unshare") or subprocess.run([*UNSHARE, "true"], capture_output=True).returncode:
        pytest.skip("this user may not make a network namespace")
    command = [*UNSHARE, sys.executable, "-m", "tests.drivers.cable", json.dumps(CASES)]
    result = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True, timeout=120)
    if result.returncode == NOT_PERMITTED:
        pytest.skip("this user may not make a tun device")
    assert result.returncode == 0, result.stderr
    return dict(zip(CASES, json.loads(result.stdout), strict=True))


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_a_write_that_expires_in_a_cut_cable_never_arrives(outcomes, protocol):
    assert outcomes[protocol, "cut"] == {"holds": 3, "reason": UNACKNOWLEDGED, "reconnects": 1}


@pytest.mark.parametrize(("protocol", "trouble"), HARMLESS)
def test_a_write_that_is_only_slow_keeps_its_connection(outcomes, protocol, trouble):
    assert outcomes[protocol, trouble] == {"holds": 7, "reason": "", "reconnects": 0}
