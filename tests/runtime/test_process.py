"""The controller as its user meets it: a process, the commands that reach it, signals and restarts."""

import json
import os
import random
import signal
import socket
import stat
import threading
from contextlib import suppress
from types import SimpleNamespace

import pytest
from pytest import approx

from crossloop.errors import Refused
from crossloop.runtime.control.client import Client
from crossloop.runtime.control.folder import connect
from tests.runtime.live import controller, plant, value
from tests.support import free_port, wait_until

OVEN = """
name = "oven"
period = "20ms"

[devices.plc]
protocol = "modbus"
host = "127.0.0.1"
port = {port}
timeout = "5s"

[tags]
heat = {{ device = "plc", address = "ir:0", type = "float32", range = [-50, 100], unit = "°C" }}
power = {{ device = "plc", address = "hr:0", type = "float32", range = [0, 100], unit = "%" }}
fan = {{ device = "plc", address = "hr:2", type = "float32", range = [0, 100] }}

[loops.heat]
pv = "heat"
mv = "power"
mode = "auto"
pid = {{ gain = 0.5, ti = 0.2 }}

[plant]
kind = "linear"
operating_point = {{ heat = 40, power = 20 }}
model.heat.power = {{ gain = 2, lags = [0.2] }}
"""


@pytest.fixture
def oven(tmp_path, cli):
    file, state = tmp_path / "oven.toml", tmp_path / ("deep" * 30)
    file.write_text(OVEN.format(port=free_port()))

    def on_device(tag):
        return json.loads(cli("probe", file, "--json").out)["tags"][tag]["value"]

    def edit(old, new):
        file.write_text(file.read_text().replace(old, new))

    with plant(file):
        yield SimpleNamespace(
            file=file,
            state=state,
            edit=edit,
            on_device=on_device,
            log=lambda: (tmp_path / "log").read_text(),
            ask=lambda *words: cli(*words, "--state", state),
        )


def test_status_get_and_set(oven):
    with controller(oven.file, oven.state):
        assert oven.ask("get", "loops.heat.sp") == (0, "40\n", "")
        assert oven.ask("set", "loops.heat.sp", "45") == (0, "loops.heat.sp: 40 → 45\n", "")
        wait_until(lambda: value(oven.state, "power") == approx(22.5, abs=0.01))
        assert oven.ask("set", "loops.heat.sp", "-5").status == 0
        assert oven.ask("set", "loops.heat.sp", "500").status == 1
        assert oven.ask("set", "loops.heat.spp", "5").status == 2
        assert oven.ask("set", "loops.heat.mode", "manual", "loops.heat.mv", "33").status == 0
        assert oven.ask("get", "power").out == "33\n"
        assert oven.ask("get", "devices.plc.online").out == "true\n"
        assert json.loads(oven.ask("get", "heat", "--json").out).keys() == {"path", "value", "quality", "age", "unit"}
        assert json.loads(oven.ask("status", "--json").out)["loops"]["heat"]["actual_mode"] == "manual"
        assert "33 %" in oven.ask("status").out
    trail = [json.loads(line) for line in (oven.state / "audit.jsonl").read_text().splitlines()]
    assert [(entry["path"], entry["new"], entry["way"]) for entry in trail if entry["path"] != "controller"][:2] == [
        ("loops.heat.sp", 45, "command line"),
        ("loops.heat.sp", -5, "command line"),
    ]
    assert oven.ask("status") == (1, "", f"no controller is running on {oven.state}\n")


def test_the_socket_is_private_and_survives_nonsense_and_a_second_instance_is_refused(oven):
    with controller(oven.file, oven.state):
        assert stat.S_IMODE((oven.state / "control.sock").stat().st_mode) == 0o600
        assert stat.S_IMODE(oven.state.stat().st_mode) == 0o700
        for nonsense in (
            b"\xff\n",
            b"[]\n",
            b'{"op": "set"}\n',
            b'{"op": "get", "paths": [1]}\n',
            b"[" * 99999 + b"\n",
        ):
            with connect(oven.state, 30) as raw:
                raw.sendall(nonsense)
                assert "error" in json.loads(raw.recv(9999))
        status, _, message = oven.ask("run", oven.file)
        assert (status, "already running" in message) == (1, True)
        assert oven.ask("status").status == 0


@pytest.mark.parametrize(("stop", "safe", "left_at"), [(signal.SIGINT, "", 20), (signal.SIGTERM, "safe = 7, ", 7)])
def test_a_signal_stops_it_with_the_outputs_held_or_safe(oven, stop, safe, left_at):
    oven.edit("power = { device", f"power = {{ {safe}device")
    with controller(oven.file, oven.state, "--log-format", "json") as process:
        process.send_signal(stop)
        assert process.wait(30) == 0
    assert oven.on_device("power") == left_at
    assert json.loads(oven.log().splitlines()[-1])["message"].startswith("stopped after")


def test_a_command_that_a_frozen_controller_did_not_answer_is_not_applied_when_it_thaws(oven):
    with controller(oven.file, oven.state) as process:
        process.send_signal(signal.SIGSTOP)
        with Client(oven.state, timeout=0.2) as client, pytest.raises(Refused, match="does not answer"):
            client.set({"loops.heat.sp": 90})
        process.send_signal(signal.SIGCONT)
        assert oven.ask("set", "loops.heat.td", "0").status == 0
        assert value(oven.state, "loops.heat.sp") == 40


def test_nor_is_one_that_is_over_five_seconds_old_although_its_sender_still_waits(oven):
    with controller(oven.file, oven.state) as process, Client(oven.state) as client:
        process.send_signal(signal.SIGSTOP)
        os.waitpid(process.pid, os.WUNTRACED)
        threading.Timer(6.5, process.send_signal, [signal.SIGCONT]).start()
        with pytest.raises(Refused, match=r"took \d+ s to reach the scan, so nothing was changed"):
            client.set({"loops.heat.sp": 90})
        assert value(oven.state, "loops.heat.sp") == 40


def test_it_waits_for_a_device_that_is_not_there(tmp_path):
    (file := tmp_path / "oven.toml").write_text(OVEN.format(port=free_port()))
    with controller(file, state := tmp_path / "state"):
        assert value(state, "loops.heat.actual_mode") == "hold"
        with plant(file):
            wait_until(lambda: value(state, "loops.heat.actual_mode") == "auto")
            assert value(state, "power") == 20
            assert (tmp_path / "log").read_text().count("connection refused") == 1


def test_reload_shows_the_difference_and_a_bad_file_changes_nothing(oven):
    with controller(oven.file, oven.state):
        oven.edit("gain = 0.5", "gain = 0.4")
        assert oven.ask("reload", "--dry-run").out == "loops.heat.pid.gain: 0.5 → 0.4\n"
        oven.edit("ti = 0.2", "tti = 0.2")
        assert oven.ask("reload").status == 2
        oven.edit("tti = 0.2", "ti = 0.2")
        oven.edit('"20ms"', '"10ms"')
        assert "restart" in oven.ask("reload").err
        assert value(oven.state, "loops.heat.gain") == 0.5
        oven.edit('"10ms"', '"20ms"')
        assert oven.ask("reload").status == 0
        assert value(oven.state, "loops.heat.gain") == 0.4


def test_a_loop_misses_no_cycle_while_another_is_added_on_its_device(oven):
    with controller(oven.file, oven.state), Client(oven.state) as client:
        wait_until(lambda: value(oven.state, "loops.heat.actual_mode") == "auto")
        oven.edit("[plant]", '[loops.fan]\npv = "heat"\nmv = "fan"\npid = { gain = 1 }\n[plant]')
        assert oven.ask("reload").status == 0
        wait_until(lambda: oven.ask("set", "loops.fan.mv", "12").status == 0)
        wait_until(lambda: oven.on_device("fan") == 12)
        modes = client.samples(0, ["loops.heat.actual_mode", "power"]).rows[:, :2]
    assert len(modes) >= 2
    assert (modes == [1, 20]).all()


def test_kill_9_loses_no_acknowledged_change_and_the_restart_does_not_bump(oven):
    """Three rounds here; benchmarks/kill_rounds.py runs a hundred."""
    oven.edit('mode = "auto"', 'mode = "manual"')
    chance, acknowledged = random.Random(1), None
    for _ in range(3):
        with controller(oven.file, oven.state) as process:
            acknowledged = kill_while_setting(process, oven.state, acknowledged, chance.uniform(0.05, 0.3))
    assert oven.on_device("power") == 20
    assert "set aside" not in oven.log()


def kill_while_setting(process, state, acknowledged, after):
    """Check the last round's set point, count it up until the kill, and give the last count that was confirmed."""
    with Client(state) as client:
        count = round((client.get("loops.heat.sp")["loops.heat.sp"]["value"] - 40) * 1000)
        assert acknowledged is None or count in (acknowledged, acknowledged + 1)
        threading.Timer(after, process.kill).start()
        with suppress(Refused):
            while True:
                client.set({"loops.heat.sp": 40 + (count + 1) / 1000})
                count += 1
    process.wait()
    return count


def test_systemd_hears_of_readiness_and_a_stalled_scan_is_reported_and_starves_the_watchdog(
    oven, tmp_path, monkeypatch
):
    (tmp_path / "sleeper.py").write_text(
        "import time\nfrom crossloop.blocks import Block, output, wire\n"
        "class Sleeper(Block):\n    seconds: float = wire('')\n    out: float = output('', default=0)\n"
        "    def step(self, dt):\n        time.sleep(self.seconds)\n"
    )
    (info := tmp_path / "sleeper-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: sleeper\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[crossloop.blocks]\nsleeper = sleeper:Sleeper\n")
    oven.edit("[plant]", '[blocks.x]\nkind = "sleeper"\nseconds = 0\n[plant]')
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0crossloop-test-{os.getpid()}")
        systemd.settimeout(60)
        monkeypatch.setenv("NOTIFY_SOCKET", f"@crossloop-test-{os.getpid()}")
        monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
        with controller(oven.file, oven.state) as process:
            assert [systemd.recv(99), systemd.recv(99)] == [b"READY=1", b"WATCHDOG=1"]
            oven.ask("set", "blocks.x.seconds", "600")
            wait_until(lambda: "the scan has stalled" in oven.log())
            assert oven.ask("status").status == 1
            systemd.settimeout(0.5)
            with pytest.raises(TimeoutError):
                [systemd.recv(99) for _ in range(50)]
            process.terminate()
            assert process.wait(30) == 0
