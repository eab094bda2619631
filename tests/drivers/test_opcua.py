"""The OPC UA driver against a node-opcua server, and against our own where it has to act like a Siemens one."""

import math
import os
import subprocess
from pathlib import Path

import pytest
from asyncua.crypto import cert_gen
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding

from crossloop.blocks.core.quality import BAD, GOOD, UNCERTAIN
from crossloop.config.endpoint import EndpointSettings
from crossloop.drivers import machine
from crossloop.drivers.driver import LinkError
from crossloop.drivers.probe import probe
from crossloop.sim.servers import MemoryStore
from tests.drivers.rig import Scan, connected, device_for, tag, two_by_two
from tests.drivers.wiretap import tap
from tests.peers import program
from tests.peers.simulator import simulator
from tests.support import PEERS, background, free_port, need, wait_until


def node(name, kind="float64", **keys):
    return tag(f"nsu=urn:test;s={name}", kind, **keys)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    need((PEERS / "node.installed").exists(), "node-opcua")
    folder, port = tmp_path_factory.mktemp("opcua"), free_port()
    environment = {**os.environ, "NODE_PATH": str(PEERS / "node/node_modules"), "XDG_CONFIG_HOME": str(folder)}
    script = Path(__file__).with_name("opcua_server.js")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with background(program("node"), script, port, folder, env=environment, **pipes) as process:
        process.certificate = next(line[6:].strip() for line in process.stdout if line.startswith("ready "))
        process.port, process.folder = port, folder
        yield process


@pytest.fixture(scope="module")
def secure(server):
    key = cert_gen.generate_private_key()
    names = [x509.UniformResourceIdentifier("urn:some:controller")]
    uses = [x509.ExtendedKeyUsageOID.CLIENT_AUTH]
    certificate = cert_gen.generate_self_signed_app_certificate(key, "crossloop", {}, names, uses)
    (server.folder / "own.crt").write_bytes(certificate.public_bytes(Encoding.PEM))
    (server.folder / "own.key").write_bytes(cert_gen.dump_private_key_as_pem(key))
    (server.folder / "password").write_text("päss word\r\n", encoding="utf-16")
    return {
        "security": "encrypt",
        "certificate": server.folder / "own.crt",
        "private_key": server.folder / "own.key",
        "server_certificate": server.certificate,
        "user": "operator",
        "password_file": server.folder / "password",
    }


def test_every_type_is_written_and_read_within_the_servers_limits(server):
    kinds = {"Boolean": "bool", "Float": "float32", "Double": "float64"}
    kinds |= {name: name.lower() for name in ("Int16", "UInt16", "Int32", "UInt32")}
    tags, numbers = [node(*pair) for pair in kinds.items()], [0, 0.5, math.pi, -5, 65535, -(2**31), 2**32 - 1]
    with connected(device_for("opcua", server.port), tags, tags) as driver:
        assert driver.read_outputs().problems == {}
        assert driver.write(numbers) == {}
        assert driver.read_inputs() == (numbers, {})


def test_a_write_takes_the_nodes_own_width_and_stays_in_range(server):
    tags = {"narrow": node("Float", range=(0, 0.1)), "wide": node("Double", "float32"), "byte": node("Byte", "int16")}
    with Scan(device_for("opcua", server.port), {name + "?": node(name) for name in ("Float", "Double")}, tags) as scan:
        scan.until_live().write(0.1, 0.1, 256)
        scan.until(lambda: scan.link.health().tag_problems)
        assert 0.0999999 < scan.values[0] <= 0.1 == scan.values[1]
        assert scan.link.health().tag_problems == {"byte": "256 does not fit the node, which holds Byte"}


def test_each_wrong_node_is_explained(server):
    inputs = {name: node(name) for name in ("BadSensorFailure", "UncertainSensorNotAccurate", "String", "Missing")}
    inputs["elsewhere"] = tag("nsu=urn:tset;s=Double")
    outputs = {"ReadOnly": node("ReadOnly"), "Int16": node("Int16"), "Double": node("Double")}
    tags = probe(device_for("opcua", server.port), inputs, outputs).tags
    expected = {
        "BadSensorFailure": (BAD, "BadSensorFailure"),
        "UncertainSensorNotAccurate": (UNCERTAIN, "UncertainSensorNotAccurate"),
        "String": (BAD, "holds String"),
        "Missing": (BAD, "no such node"),
        "elsewhere": (BAD, "did you mean 'urn:test'"),
        "ReadOnly": (BAD, "read-only"),
        "Int16": (BAD, "holds Int16"),
        "Double": (GOOD, ""),
    }
    for name, (quality, cause) in expected.items():
        assert (tags[name].quality, cause in tags[name].problem) == (quality, True), tags[name]


def test_a_namespace_that_appears_after_the_connect_is_found(server):
    with Scan(device_for("opcua", server.port), {"x": tag("nsu=urn:late;s=Late")}, {}) as scan:
        scan.until(lambda: scan.link.health().tag_problems)
        print(file=server.stdin, flush=True)
        assert (scan.until_live().values, scan.link.health().reconnects) == ([9], 0)


def test_an_uncertain_status_reaches_the_scan_with_its_value(server):
    with Scan(device_for("opcua", server.port), {"x": node("UncertainSensorNotAccurate")}, {}) as scan:
        assert (scan.until_live().values, scan.quality) == ([3], [UNCERTAIN])


@pytest.mark.parametrize("change", [{}, {"security": "sign", "policy": "aes256sha256rsapss"}])
def test_it_logs_in_over_a_secure_channel_and_renews_it(server, secure, change):
    with connected(device_for("opcua", server.port, **secure | change), [node("ReadOnly")]) as driver:
        session, tokens = driver._session.current, set()
        session.channel_delay = 0

        def renewed_twice():
            session.renew_at = 0
            assert driver.read_inputs().numbers == [1]
            tokens.add(session._protocol._connection.security_token.TokenId)
            return len(tokens) == 3

        wait_until(renewed_twice)


def test_a_password_is_encrypted_without_security(server, secure):
    login = {key: secure[key] for key in ("user", "password_file")}
    with tap("opcua", server.port) as wire:
        assert probe(device_for("opcua", wire.port, **login), {"x": node("ReadOnly")}, {}).tags["x"].value == 1
    sent = b"".join(wire.requests)
    assert b"operator" in sent
    assert "päss word".encode() not in sent


def test_elements_are_read_and_written_and_their_neighbours_left_alone(server):
    valves = [node("Valves", "int16", index=n) for n in range(3)]
    with connected(device_for("opcua", server.port), [node("Analog", index=2), *valves], valves[1:2]) as driver:
        assert driver.read_outputs() == ([2], {})
        assert driver.write([-7]) == {}
        assert driver.read_inputs() == ([30, 1, -7, 3], {})


def test_bcd_is_the_digits_of_an_integer_node(server):
    digits, word = node("UInt16", "bcd16"), node("UInt16", "uint16")
    with connected(device_for("opcua", server.port), [digits, word], [digits, word]) as driver:
        driver.read_outputs()
        assert driver.write([9034, None]) == {}
        assert driver.read_inputs() == ([9034, 0x9034], {})
        assert driver.write([None, 0x12A4]) == {}
        assert math.isnan(driver.read_inputs().numbers[0])


def test_members_are_read_by_the_servers_definition_of_the_structure(server):
    members = {"State": 3, "Delay": 250, "Currents[1]": 2.5, "Starts": 12, "Limits.High": 8, "Running": 1}
    tags = [node("Limits", member="High"), *(node("Motor", member=member) for member in members)]
    with connected(device_for("opcua", server.port), tags) as driver:
        assert driver.read_inputs() == ([95, *members.values()], {})


def test_a_wrong_part_is_explained_with_the_key_that_helps(server):
    causes = [
        (node("Analog"), "holds an array; give `index`, from 0 to 3"),
        (node("Analog", index=4), "`index` counts from 0"),
        (node("Analog[2]"), "give address = 'nsu=urn:test;s=Analog' and `index` = 2"),
        (node("Analog", index=1, member="High"), "the element holds no structure; leave out `member`"),
        (node("Double", index=0), "no array"),
        (node("Limits"), "holds a structure; give `member`, one of: Low, High"),
        (node("Limits.High"), "give address = 'nsu=urn:test;s=Limits' and `member` = 'High'"),
        (node("Limits", member="high"), "did you mean 'High'"),
        (node("Motor", member="Limits"), "one of: Limits.Low, Limits.High"),
        (node("Motor", member="Currents"), "as in Currents[0]"),
        (node("Motor", member="Currents[2]"), "has 2 elements"),
        (node("Motor", member="Spare"), "the member Spare holds no value"),
        (node("Motor", member="Name"), "something else than a number"),
    ]
    reports = probe(device_for("opcua", server.port), {cause: one for one, cause in causes}, {}).tags
    for cause, report in reports.items():
        assert (report.quality, cause in report.problem) == (BAD, True), (cause, report)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda keys: {"user": "intern"}, "check `user` and the password"),
        (lambda keys: {"password_file": None, "password_env": "CROSSLOOP_UNSET"}, "is not set"),
        (lambda keys: {"server_certificate": keys["certificate"]}, "presents another certificate"),
        (lambda keys: {"policy": "aes128sha256rsaoaep"}, "only: encrypt with aes256sha256rsapss"),
        (lambda keys: {"certificate": keys["private_key"]}, "is not a certificate"),
        (lambda keys: {"certificate": keys["server_certificate"]}, "is not the key of"),
        (lambda keys: {"private_key": keys["certificate"]}, "is not an RSA key"),
    ],
)
def test_a_failed_login_is_explained(server, secure, change, cause):
    assert cause in probe(device_for("opcua", server.port, **secure | change(secure)), {}, {}).problem


def test_lost_replies_leave_no_sessions_behind_to_use_up_the_servers_three(server):
    for _ in range(4):
        with tap("opcua", server.port) as wire, connected(device_for("opcua", wire.port), [node("Double")]) as driver:
            wire.alter, driver._session.current._protocol.timeout = lambda _: b"", 0.05
            answered = len(wire.replies)
            with pytest.raises(LinkError, match="no reply"):
                driver.read_inputs()
            wait_until(lambda answered=answered: len(wire.replies) > answered)
            wire.alter, driver._session.current._protocol.timeout = lambda reply: reply, 10


@pytest.fixture(scope="module")
def siemens():
    inputs, outputs = two_by_two("opcua")
    settings = {"plc": EndpointSettings(refuse_timestamps=True, move_namespaces=True)}
    store = MemoryStore({"a": 1, "b": 2})
    with simulator({"plc": device_for("opcua")}, inputs | outputs, store, settings=settings) as sim:
        sim.store = store
        yield sim


def test_a_server_that_refuses_timestamps_and_moves_its_namespaces_is_followed(siemens):
    with Scan(siemens.devices["plc"], *two_by_two("opcua")) as scan:
        scan.until_live()
        siemens.inject("plc", kind="restart")
        scan.until(lambda: scan.link.health().reconnects).until_live().write(5, 6)
        assert scan.values == [1, 2]
        wait_until(lambda: siemens.store.values.get("v") == 6)


def test_a_long_period_does_not_leave_the_session_idle(siemens, monkeypatch):
    monkeypatch.setattr(machine, "_KEEP_ALIVE", 0.02)
    with Scan(siemens.devices["plc"], {}, two_by_two("opcua")[1]) as scan:
        scan.until_live()
        reads = siemens.endpoints["plc"].reads
        wait_until(lambda: siemens.endpoints["plc"].reads > reads + 2)
        scan.until(lambda: siemens.endpoints["plc"].reads > reads + 6)  # nor do scans that have nothing to say
