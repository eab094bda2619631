"""The OPC UA driver against the simulator, which plays the manners of real servers."""

import dataclasses
import math
import time
from contextlib import contextmanager

import pytest
from asyncua import ua
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256, SecurityPolicyNone

from crossloop.blocks.core.quality import BAD, GOOD, UNCERTAIN
from crossloop.config.endpoint import EndpointSettings
from crossloop.config.tag_types import TYPES
from crossloop.drivers.driver import LinkError, PassingFault
from crossloop.drivers.opcua import renewal
from crossloop.drivers.opcua.statuses import has_value, name_of
from crossloop.drivers.probe import probe
from crossloop.errors import InputError
from crossloop.sim.servers import MemoryStore, opcua
from tests.drivers.rig import connected, device_for, tag
from tests.drivers.wiretap import tap
from tests.peers.simulator import simulator
from tests.support import wait_until


def node(name, kind="float32", **keys):
    return tag(f"ns=2;s={name}", kind, **keys)


@contextmanager
def serving(tags, values, device=None, **manners):
    store, settings = MemoryStore(values), {"plc": EndpointSettings(**manners)}
    with simulator({"plc": device_for("opcua", **device or {})}, tags, store, settings=settings) as sim:
        sim.values, sim.device = store.values, sim.devices["plc"]
        yield sim


@pytest.mark.parametrize(
    ("status", "quality"), [("UncertainNoCommunicationLastUsableValue", BAD), ("UncertainSensorNotAccurate", UNCERTAIN)]
)
def test_a_frozen_value_is_bad_and_an_inaccurate_one_uncertain(status, quality):
    tags = {"level": node("level")}
    with serving(tags, {"level": 48}, failure_status=status) as sim:
        assert probe(sim.device, tags, {}).tags["level"] == (48, GOOD, "")
        sim.values["level"] = math.nan
        report = probe(sim.device, tags, {}).tags["level"]
    assert (report.quality, report.value == 48, status in report.problem) == (quality, quality != BAD, True)


@pytest.mark.parametrize("code", [0x408F0000, 0x40900000, 0x40920000, 0x40900500])  # The last is "at its low limit".
def test_no_last_usable_or_initial_value_is_used_whatever_its_flags(code):
    assert not has_value(name_of(code))


PARTS = {
    "first": node("Analog", index=0),
    "third": node("Analog", index=2),
    "only": node("Single", index=0),
    "speed": node("Drives", "int16", index=1, member="Speed"),
    "on": node("Drives", "bool", index=0, member="State.On"),
    "current": node("Motor", member="Currents[1]"),
    "plain": node("Plain"),
}
VALUES = {"first": 1, "third": 3, "only": 4, "speed": -5, "on": 1, "current": 6.5, "plain": 7}


@pytest.fixture(scope="module")
def parts():
    typed = {kind: node(kind, kind) for kind in TYPES}
    with serving(PARTS | typed, VALUES) as sim:
        yield sim


@pytest.fixture(autouse=True)
def _fresh_values(request):
    if "parts" in request.fixturenames:
        request.getfixturevalue("parts").values.update(VALUES)


def test_parts_cost_one_request_each_way(parts):
    with connected(parts.device, PARTS.values(), [PARTS["third"], PARTS["only"]]) as driver:
        assert driver.read_outputs() == ([3, 4], {})
        assert driver.read_inputs() == (list(VALUES.values()), {})
        endpoint = parts.endpoints["plc"]
        before = endpoint.reads, endpoint.writes
        assert driver.write([30, 40]) == {}
        assert driver.read_inputs().numbers[:3] == [1, 30, 40]
        assert (endpoint.reads - before[0], endpoint.writes - before[1]) == (1, 1)


def test_every_type_of_tag_is_written_and_read(parts):
    tags = [node(kind, kind) for kind in TYPES]
    numbers = [kind.highest if kind.whole else 0.5 for kind in TYPES.values()]
    with connected(parts.device, tags, tags) as driver:
        assert driver.read_outputs().problems == {}
        assert driver.write(numbers) == {}
        assert driver.read_inputs() == (numbers, {})


def test_an_output_is_written_though_it_is_read_back_elsewhere_or_not_at_all(parts):
    parts.values["plain"] = math.nan  # It cannot be read.
    outputs = [node("Plain", "float64", read_back=False), node("Single", index=0, read_back="ns=2;s=Analog")]
    with connected(parts.device, [], outputs) as driver:
        reading = driver.read_outputs()
        assert (math.isnan(reading.numbers[0]), reading.numbers[1], reading.problems) == (True, 1, {})
        assert driver.write([8, 9]) == {}
    assert [parts.values[name] for name in ("plain", "only", "first")] == [8, 9, 1]


def test_a_busy_server_costs_one_request(parts):
    with connected(parts.device, [PARTS["plain"]]) as driver:
        parts.inject("plc", kind="error", code=ua.StatusCodes.BadTcpServerTooBusy, count=1)
        with pytest.raises(PassingFault, match="busy"):
            driver.read_inputs()
        assert driver.read_inputs() == ([7], {})


def test_a_server_that_ignores_the_index_is_read_but_never_written():
    inputs = [PARTS["third"], node("Single", index=1), node("Plain", index=0)]
    with serving(PARTS, VALUES, index_ranges=False) as sim, connected(sim.device, inputs, [PARTS["third"]]) as driver:
        numbers, problems = driver.read_inputs()
        assert numbers[0] == 3
        assert ("has 1 elements" in problems[1], "leave out `index`" in problems[2]) == (True, True)
        assert "would overwrite the others" in driver.read_outputs().problems[0]
        assert "would overwrite the others" in driver.write([30])[0]
        assert sim.values == VALUES


@pytest.mark.parametrize(
    ("tags", "manners", "cause"),
    [
        ([node("A"), node("A", index=1)], {}, "they disagree"),
        ([node("A", "int16", index=0), node("A", index=1)], {}, "the same `type`"),
        ([node("A", index=9999, member="B[9999]")], {}, "at most 10000 numbers"),
        ([node("A")], {"failure_status": "UncertainLastUseableValue"}, "did you mean 'UncertainLastUsableValue'"),
    ],
)
def test_the_simulator_refuses_what_no_server_could_hold(tags, manners, cause):
    with pytest.raises(InputError, match=cause), serving(dict(zip("ab", tags, strict=False)), {}, **manners):
        pass


def cycle_until(driver, condition):
    """Read and write as a scan does. Gives the longest cycle."""
    cycles = []

    def cycle():
        start = time.monotonic()
        assert driver.write([len(cycles)]) == {}
        assert driver.read_inputs() == ([len(cycles)], {})
        cycles.append(time.monotonic() - start)
        return condition()

    assert driver.read_outputs().problems == {}
    wait_until(cycle)
    return max(cycles)


def token(driver):
    return driver._session.current._protocol._connection.security_token.TokenId


BEAT = [node("beat")]


def test_a_quick_server_has_its_channel_renewed_on_the_same_connection(monkeypatch):
    monkeypatch.setattr(renewal, "_SLOW_CHANNEL", 10)  # A busy host must not pass for a slow server.
    with serving({"beat": BEAT[0]}, {}, channel_lifetime=0.2) as sim, connected(sim.device, BEAT, BEAT) as driver:
        first = token(driver)
        cycle_until(driver, lambda: token(driver) == first + 3)
        assert sim.endpoints["plc"].connections == 1


def test_a_slow_renewal_holds_up_no_read_or_write():
    with serving({"beat": BEAT[0]}, {}, channel_delay=1, channel_lifetime=2.4) as sim:  # noqa: SIM117
        with connected(sim.device, BEAT, BEAT) as driver:
            first = driver._session.current
            assert cycle_until(driver, lambda: first._loop.is_closed()) < 0.7
            assert driver.read_inputs().problems == {}


def test_a_server_without_room_for_a_second_session_gets_the_patience_of_a_login():
    manners = {"channel_delay": 0.8, "channel_lifetime": 1.8, "connections": 1}
    with (
        serving({"beat": BEAT[0]}, {}, {"timeout": 0.5}, **manners) as sim,
        connected(sim.device, BEAT, BEAT) as driver,
    ):
        first = token(driver)
        assert cycle_until(driver, lambda: token(driver) > first and not driver._session._renewing_in_place) > 0.5
        assert driver._session.current._protocol.timeout == 0.5


def test_a_renewal_that_is_never_answered_loses_the_link(parts, monkeypatch):
    monkeypatch.setattr(renewal, "_SLOW_CHANNEL", 10)
    with connected(parts.device, [PARTS["plain"]]) as driver:
        monkeypatch.setattr(opcua._Processor, "open_secure_channel", lambda *_: None)
        driver._session.current.renew_at = 0
        assert driver.read_inputs() == ([7], {})  # The old token still serves.
        driver._session.current._renewal_deadline = 0
        with pytest.raises(LinkError, match="not renewed: no reply within 10s"):
            driver.read_inputs()


LOGIN = {"user": "operator", "password_env": "CROSSLOOP_TEST_PASSWORD"}


@pytest.fixture(scope="module")
def guarded():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv(LOGIN["password_env"], "s3cret!")
        with serving({"beat": BEAT[0]}, {}, LOGIN, encrypt_password=True) as sim:
            yield sim


def log_in(sim, alter=lambda reply: reply, **keys):
    """The problem, and whether the password could be seen on the wire."""
    with tap("opcua", sim.device.port) as wire:
        wire.alter = alter
        problem = probe(device_for("opcua", wire.port, **keys), {}, {}).problem
    return problem, b"s3cret!" in b"".join(wire.requests)


def test_a_password_login_works_without_security(guarded):
    assert log_in(guarded, **LOGIN) == ("", False)
    assert "admits no anonymous user; give `user`" in log_in(guarded)[0]


def offering(monkeypatch, *ciphers, certificate=True):
    """Make the server's endpoint offer these token policies."""
    endpoints = opcua.QuickServices.get_endpoints

    async def altered(*arguments, **keywords):
        (offer,) = await endpoints(*arguments, **keywords)
        tokens = [ua.UserTokenPolicy(uri, ua.UserTokenType.UserName, SecurityPolicyUri=uri) for uri in ciphers]
        changes = {"UserIdentityTokens": tokens, "ServerCertificate": offer.ServerCertificate if certificate else None}
        return [dataclasses.replace(offer, **changes)]

    monkeypatch.setattr(opcua.QuickServices, "get_endpoints", altered)


CLEAR, RSA = SecurityPolicyNone.URI, SecurityPolicyBasic256Sha256.URI


@pytest.mark.parametrize(
    ("ciphers", "certificate", "cause"),
    [
        ((CLEAR, RSA), True, ""),
        ((), True, "takes no password"),
        ((CLEAR, "urn:unknown"), True, "in a way that crossloop lacks"),
        ((RSA,), False, "presents no certificate to encrypt it for; give `server_certificate`"),
    ],
)
def test_a_password_is_not_sent_in_clear_text_unasked(guarded, monkeypatch, ciphers, certificate, cause):
    offering(monkeypatch, *ciphers, certificate=certificate)
    problem, seen = log_in(guarded, **LOGIN)
    assert (cause in problem, bool(problem), seen) == (True, bool(cause), False), problem


def test_a_pinned_certificate_keeps_the_password_from_any_other_server(guarded, monkeypatch):
    with serving({"beat": BEAT[0]}, {}, {**LOGIN, "server_certificate": "its own"}) as other:
        pinned = {**LOGIN, "server_certificate": other.device.server_certificate}
        assert log_in(other, **pinned) == ("", False)
        assert "presents another certificate" in log_in(guarded, **pinned)[0]
        offering(monkeypatch, CLEAR)
        problem, seen = log_in(other, **pinned)
        assert ("which `server_certificate` forbids" in problem, seen) == (True, False)


def test_a_reply_that_the_library_cannot_decode_is_put_in_plain_words(guarded):
    def spoil(reply):
        return reply[:60] + b"\x7f" * (len(reply) - 60) if reply.startswith(b"MSG") else reply

    assert log_in(guarded, spoil, **LOGIN)[0] == "the server's reply cannot be used: it does not keep to OPC UA"
