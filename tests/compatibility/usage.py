"""What a user does with a release, which leaves a state folder with something of everything in it."""

import json
import time
from datetime import UTC, datetime

from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.serialization import Encoding

from tests.compatibility.scada import self_signed
from tests.compatibility.sites import STATE
from tests.support import wait_until

USERS = {role: {"role": role, "password": f"{role}'s pass word"} for role in ("viewer", "operator", "engineer")}
SETTINGS = {
    "loops.level.mode": "auto",
    "loops.level.sp": 104.5,
    "loops.level.gain": 0.25,
    "loops.level.mv_rate": 12,
    "loops.blend.integral_order": 0.8,
    "loops.tank1.law": "switching",
    "decouplers.tanks.a1": 0.075,
    "blocks.filter.lag": 2.5,
    "blocks.scale.bias": 7,  # which raises the alarm `trip`
}
EXPERIMENTS = [
    ("redesign", "applied", ["--apply"]),
    ("relay", "applied", ["--apply", "--ms", 1.4]),
    ("relay", "proposed", ["--ms", 2, "--controller", "pid"]),
]


def use(site):
    """Gives what the state folder must hold afterwards. None of that is read back from the folder."""
    with site.running():
        expected = {"users": USERS, "trusted": _admit_users(site), "experiments": _tune(site)}
    with site.running():  # A restart seals the history's samples into a block, so that it has both of its forms.
        expected["values"] = _set(site) | _trip_the_latch(site) | _shed_a_loop(site)
        expected["alarms"] = _acknowledge_an_alarm(site)
        expected["history"] = _hold_still()
    expected["history"]["stopped"] = datetime.now(UTC).isoformat()
    return expected | {"audit": SETTINGS | {f"users.{name}": user["role"] for name, user in USERS.items()}}


def _command(site, *words, typed=""):
    outcome = site.spawn(*words, *STATE, typed=typed)
    assert outcome.status == 0, outcome.out + outcome.err
    return outcome.out


def _admit_users(site):
    for name, user in USERS.items():
        _command(site, "users", "add", name, "--role", user["role"], typed=user["password"])
    certificate, _ = self_signed("scada")
    (site.folder / "scada.der").write_bytes(certificate.public_bytes(Encoding.DER))
    _command(site, "users", "trust", "scada.der")
    return certificate.fingerprint(hashes.SHA1()).hex()


def _tune(site):
    """The figures are those that each command printed, since nobody can know them beforehand."""
    experiments = []
    for procedure, outcome, flags in EXPERIMENTS:
        site.wait_for("loops.top.actual_mode", "auto")
        limits = "--amplitude", "5%", "--band", 10
        result = json.loads(_command(site, "tune", procedure, "column", *limits, *flags, "--json"))
        assert result["outcome"] == outcome, result["reason"]
        known = {"id": len(experiments) + 1, "procedure": procedure, "name": "column", "outcome": outcome}
        experiments.append(known | {key: result[key] for key in ("controller", "model")})
    return experiments


def _set(site):
    for path, value in SETTINGS.items():
        _command(site, "set", path, value)
    return SETTINGS


def _trip_the_latch(site):
    _command(site, "set", "blocks.latch.set", "true")
    site.wait_for("blocks.latch.out", "true")
    _command(site, "set", "blocks.latch.set", "false")
    return {"blocks.latch.set": False, "blocks.latch.out": True}


def _shed_a_loop(site):
    _command(site, "set", "blocks.divide.denominator", 0)
    site.wait_for("loops.blend.mode", "manual")
    _command(site, "set", "blocks.divide.denominator", 2)
    return {"loops.blend.mode": "manual", "loops.blend.reason": "pv went bad"}


def _acknowledge_an_alarm(site):
    alarm, comment, browser = "alarms.trip.high", "The fitter is on the way.", site.browser()
    browser.log_in("operator", USERS["operator"]["password"])
    wait_until(lambda: alarm in browser.request("/api/alarms").text)
    assert browser.request("/api/acknowledge", {"ids": [alarm], "comment": comment}).status == 200
    return {alarm: {"active": True, "acknowledged": True, "acknowledged_by": "operator", "comment": comment}}


def _hold_still():
    """For three samples of the history."""
    start = datetime.now(UTC).isoformat()
    time.sleep(17)
    span = {"from": start, "to": datetime.now(UTC).isoformat(), "least_rows": 3}
    return span | {"first": {"loops.level.sp": 100}, "values": {"loops.level.sp": SETTINGS["loops.level.sp"]}}
