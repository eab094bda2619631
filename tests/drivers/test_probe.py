import json

import pytest

from crossloop.config.endpoint import EndpointSettings
from crossloop.drivers.probe import probe
from crossloop.sim.servers import MemoryStore
from tests.drivers.rig import device_for, tag, two_by_two
from tests.peers.simulator import simulator
from tests.peers.snap7_c import c_server
from tests.support import free_port

PROJECT = """
period = 1
[devices]
plc = {{ protocol = "s7", host = "127.0.0.1", port = {port}, timeout = 10 }}
[tags]
flow = {{ device = "plc", address = "DB10.DBW0", type = "int16", raw = [0, 27648], range = [0, 2], unit = "[m3/h]" }}
valve = {{ device = "plc", address = "{valve}", type = "float32", range = [0, 100] }}
[loops]
flow = {{ pv = "flow", mv = "valve", pid = {{ gain = 1 }} }}
"""


@pytest.fixture(scope="module")
def plc():
    with c_server({10: 8}) as server:
        yield server


@pytest.fixture
def project(tmp_path):
    def write(port, valve="DB10.DBD4"):
        (tmp_path / "rig.toml").write_text(PROJECT.format(port=port, valve=valve))
        return tmp_path / "rig.toml"

    return write


def test_a_sound_project_shows_its_values(cli, plc, project):
    plc.write(10, 0, bytes.fromhex("3600 0000 4220 0000"))  # half of 27648, and 40.0
    status, out, _ = cli("probe", project(plc.port))
    assert status == 0
    assert ["flow", "DB10.DBW0", "1", "[m3/h]", "good"] in [line.split() for line in out.splitlines()]
    document = json.loads(cli("probe", project(plc.port), "--json").out)
    assert document["tags"]["valve"] == {"device": "plc", "value": 40, "quality": "good", "problem": None}


@pytest.mark.parametrize(("valve", "cause"), [("DB11.DBD0", "DB11 does not exist"), ("DB10.DBD6", "shorter than 10")])
def test_a_broken_wire_and_a_wrong_block_are_explained(cli, plc, project, valve, cause):
    plc.write(10, 0, b"\x7f\xff")
    status, out, _ = cli("probe", project(plc.port, valve), "--json")
    tags = json.loads(out)["tags"]
    assert (status, tags["flow"]["value"]) == (1, None)
    assert "broken wire" in tags["flow"]["problem"]
    assert cause in tags["valve"]["problem"]


def test_an_unreachable_device_gets_one_message(cli, project):
    status, out, _ = cli("probe", project(free_port()))
    assert (status, out.count("connection refused")) == (1, 1)


def test_rack_and_slot_and_put_get_are_explained_and_nothing_is_written():
    inputs, outputs = two_by_two("s7")
    settings = {"plc": EndpointSettings(put_get=False)}
    with simulator({"plc": device_for("s7")}, inputs | outputs, MemoryStore(), settings=settings) as sim:
        assert "`rack` and `slot`" in probe(sim.devices["plc"].model_copy(update={"slot": 5}), inputs, outputs).problem
        assert all("PUT/GET" in report.problem for report in probe(sim.devices["plc"], inputs, outputs).tags.values())
        assert sim.endpoints["plc"].writes == 0


def test_the_word_order_that_would_make_sense_is_suggested():
    with simulator({"plc": device_for("modbus")}, {"x": tag("ir:0", order="CDAB")}, MemoryStore({"x": 50})) as sim:
        report = probe(sim.devices["plc"], {"x": tag("ir:0", range=(0, 100))}, {}).tags["x"]
    assert 'order = "CDAB" would give 50' in report.problem


def test_the_lines_to_add_are_printed(cli, project):
    tags = {"flow": tag("DB10.DBW0", "int16"), "valve": tag("DB10.DBD4")}
    with simulator({"plc": device_for("s7", slot=1)}, tags, MemoryStore()) as sim:
        file = project(sim.devices["plc"].port)
        status, out, _ = cli("probe", file)
        assert (status, "[devices.plc]:\n    slot = 1\n" in out) == (1, True)
        assert json.loads(cli("probe", file, "--json").out)["devices"]["plc"]["lines"] == ["slot = 1"]
