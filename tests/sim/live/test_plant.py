"""The plant by itself: as a server, as a client, and as the bench for a controller that is not ours."""

import asyncio
import json
import signal
import socket
import struct
import subprocess
import time
from contextlib import contextmanager
from dataclasses import replace

import pytest
from asyncua import Client

from crossloop.config.devices import ModbusDevice
from crossloop.errors import Refused
from crossloop.sim.live.event_loop import run_on_plant_loop
from crossloop.sim.live.plant import Wiring, live_plant
from crossloop.sim.servers import MemoryStore, serve
from tests.peers.mbpoll import mbpoll
from tests.peers.snap7_c import c_client
from tests.sim.projects import COLUMN, heater, project, save
from tests.support import CROSSLOOP, background, free_port, wait_until


def modbus(port):
    return f'protocol = "modbus", host = "127.0.0.1", port = {port}, timeout = 20'


def modbus_device(port):
    return ModbusDevice(protocol="modbus", host="127.0.0.1", port=port)


@contextmanager
def crossloop(*arguments):
    with background(*CROSSLOOP, *arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        yield process


async def read_node(port, name):
    async with Client(f"opc.tcp://127.0.0.1:{port}", timeout=20) as client:
        index = await client.get_namespace_index("urn:crossloop:plant")
        return await client.get_node(f"ns={index};s={name}").read_value()


def test_one_set_of_tags_is_served_on_three_protocols_until_ctrl_c(tmp_path):
    own, s7, opcua = free_port(), free_port(), free_port()
    save(tmp_path, heater(modbus(own)), "")
    with crossloop("plant", tmp_path / "project.toml", "--also", f"s7:{s7}", "--also", f"opcua:{opcua}") as plant:
        assert plant.stdout.readline() == f"plc: Modbus TCP on 127.0.0.1:{own} unit 1\n"
        with c_client(s7) as client:
            client.write(1, 4, struct.pack(">f", 30))
        assert mbpoll(modbus_device(own), "4:float", 10) == [30]
        wait_until(lambda: mbpoll(modbus_device(own), "4", 0)[0] > 0.59 * 27648)
        assert asyncio.run(read_node(opcua, "temperature")) == pytest.approx(59.5, abs=0.51)
        plant.send_signal(signal.SIGINT)
        out, err = plant.stdout.read(), plant.stderr.read()
        plant.wait(60)
    assert (plant.returncode, err) == (0, "")
    assert "power@s7 at DB1.DBD4" in out


def test_a_plant_that_sleeps_between_requests_is_up_to_date_for_each_and_its_failure_ends_the_run():
    def fail_once(_):
        plant.before_step = lambda _: None
        raise Refused("the model has failed")

    async def look_between_scans():
        nonlocal plant
        async with live_plant(project(heater(period=0.1)), Wiring(relocate=True)) as plant:
            running = asyncio.create_task(plant.run(lambda: False))
            await asyncio.sleep(0)
            start = time.monotonic()
            for _ in range(10):
                due = time.monotonic() + 0.03
                await asyncio.sleep(0.03)
                assert plant.time >= due - start
            plant.before_step = fail_once
            await asyncio.sleep(0.02)
            await asyncio.wait_for(running, 30)

    plant = None
    with pytest.raises(Refused, match="the model has failed"):
        run_on_plant_loop(look_between_scans())


def test_a_port_in_use_is_explained(cli, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        save(tmp_path, heater(modbus(taken.getsockname()[1])), "")
        outcome = cli("plant", tmp_path / "project.toml", "--duration", "1ms")
    assert outcome.status == 2
    assert "the port is in use" in outcome.err


@pytest.mark.parametrize(
    "device", [modbus(502), 'protocol = "s7", host = "127.0.0.1"', 'protocol = "opcua", url = "opc.tcp://127.0.0.1"']
)
async def test_as_a_client_the_plant_writes_its_measurements_and_nothing_else(device):
    ours, memory = project(heater(device)), MemoryStore({"power": 30})
    async with await serve(ours.devices, ours.tags, memory, relocate=True) as plc:
        async with live_plant(replace(ours, devices=plc.devices), Wiring(client=True)) as plant, asyncio.timeout(60):
            await plant.run(lambda: memory.read("temperature") > 59.9)
            assert plant.waiting_for() is None
        assert plc["plc"].outputs == {"temperature"}


def test_a_client_cannot_write_measurements_to_input_registers(cli, tmp_path):
    save(tmp_path, COLUMN.replace("5020", str(free_port())), "")
    outcome = cli("plant", tmp_path / "project.toml", "--client", "--yes", "--duration", "1ms")
    assert outcome.status == 2
    assert "tags.top: ir:0 is read-only" in outcome.err


def test_someone_elses_controller_is_tested_through_the_tags(tmp_path):
    port = free_port()
    expect = '[{ signal = "temperature", from = 1.5, between = [59, 61] }, { signal = "power", travel = 10 }]'
    scenario = save(tmp_path, heater(modbus(port)), f"duration = 2.5\nexpect = {expect}")
    with crossloop("test", "--plant-only", scenario, "--json") as test:
        while "waiting for a controller" not in test.stderr.readline():
            assert test.poll() is None
        mbpoll(modbus_device(port), "4:float", 10, 30)
        out, _ = test.communicate(timeout=60)
    assert (test.returncode, json.loads(out)["passed"]) == (0, True)


def test_without_a_controller_the_wait_ends_in_a_failure(cli, tmp_path):
    scenario = save(tmp_path, heater(modbus(free_port())), 'duration = 1\nexpect = [{ signal = "power", above = 0 }]')
    outcome = cli("test", "--plant-only", scenario, "--wait", "50ms")
    assert outcome.status == 1
    assert "no controller has read from plc" in outcome.out


def test_the_controller_alone_is_tested_against_the_devices_that_the_project_names(cli, tmp_path):
    port = free_port()
    events = 'duration = 2\nat = [{ time = 0, set = { "loops.heat.sp" = 50 } }]\n'
    scenario = save(
        tmp_path, heater(modbus(port), period=0.05), events + 'expect = [{ loop = "heat", above = 44, within = 2 }]'
    )
    with crossloop("plant", tmp_path / "project.toml") as rig:
        rig.stdout.readline()
        assert cli("test", "--controller-only", "--yes", scenario).status == 0
        assert mbpoll(modbus_device(port), "4:float", 10)[0] > 22
    assert rig.returncode == 0
