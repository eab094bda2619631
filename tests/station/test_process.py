"""The station as a process beside the controller: killed, frozen, and left alone."""

import asyncio
import os
import signal
import socket
import sqlite3
import time
from contextlib import closing
from pathlib import Path

import pytest
from asyncua import ua

from crossloop.errors import Refused
from crossloop.runtime.control.client import Client
from crossloop.station import commands
from crossloop.station.core import open_core
from crossloop.station.history.reader import reading
from crossloop.station.opcua.space import Space
from tests.station.opcua.served import Inbox, Served, at, listens, until, write
from tests.station.rig import PASSWORD, add_users, running, station_of
from tests.support import free_port, wait_until


def has_ended(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] == "Z"
    except OSError:
        return True


def recorded(state):
    try:
        with reading(state) as reader:
            return [time for piece in reader.samples(["top"]) for time in piece.times], reader.gaps()
    except Exception:  # Until the first sample is written.
        return [], []


def scans(state):
    with Client(state) as client:
        return client.status()["scan"]["scans"]


def test_the_scan_outlives_the_station_and_the_history_survives_its_death(tmp_path, monkeypatch):
    (tmp_path / "sqlite3.py").write_text("raise ImportError('a file in the working folder was imported')")
    monkeypatch.chdir(tmp_path)
    with running(tmp_path, '[station]\nalarms.hot = { signal = "top", high = 10 }') as rig:
        wait_until(lambda: len(recorded(rig.state)[0]) > 5, 120)
        first = station_of(rig.controller)
        os.kill(first, signal.SIGSTOP)
        before, count = recorded(rig.state)[0], scans(rig.state)
        wait_until(lambda: scans(rig.state) > count + 20)
        os.kill(first, signal.SIGKILL)
        (gap,) = wait_until(lambda: recorded(rig.state)[1], 120)
        assert recorded(rig.state)[0][: len(before)] == before
        assert (gap.start, gap.reason) == (before[-1], "the station was not running")
        with closing(sqlite3.connect(rig.state / "history.sqlite")) as database:
            assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        second = station_of(rig.controller)
        rig.controller.kill()
        wait_until(lambda: has_ended(second))
    assert rig.log.read_text().count("top is above 10") == 1
    assert "Traceback" not in rig.log.read_text()


async def test_with_no_users_anyone_on_loopback_may_look_and_nobody_may_change(tmp_path):
    """The port is taken at first, and the controller is frozen at last."""
    port = free_port()
    with socket.create_server(("127.0.0.1", port)) as squatter, running(tmp_path, f"[station]\nopcua = {port}") as rig:
        wait_until(lambda: "cannot start on" in rig.log.read_text(), 120)
        squatter.close()
        wait_until(lambda: listens(port), 120)
        async with Served(rig, port).client() as client:
            inbox = Inbox()
            await (await client.create_subscription(100, inbox)).subscribe_data_change(at(client, "top"))
            await until(lambda: inbox.values and inbox.values[-1].Value.Value == pytest.approx(50))
            assert await write(client, {"loops.top.sp": 51.0}) == ["BadUserAccessDenied"]
            rig.controller.send_signal(signal.SIGSTOP)
            await until(lambda: inbox.values[-1].StatusCode.name == "BadNoCommunication")
            await until(at(client, "alarms.overrun.scan/ActiveState/Id").read_value)
            assert "does not answer" not in rig.log.read_text()  # The client has heard before the poll timed out.
            rig.controller.send_signal(signal.SIGCONT)
            await until(lambda: inbox.values[-1].StatusCode.is_good())
        assert rig.get("loops.top.sp") == 50


@pytest.fixture(scope="module")
def controller(tmp_path_factory):
    """Without a station of its own."""
    folder = tmp_path_factory.mktemp("controller")
    add_users(folder / "state")
    with running(folder) as rig:
        yield rig


async def test_a_station_that_was_held_up_does_not_blame_the_scan(controller, monkeypatch):
    monkeypatch.setattr("crossloop.station.feed._POLL_INTERVAL", 0.4)
    async with open_core(controller.state) as core:
        messages = []
        core.alarms.listeners.append(lambda alarm: messages.append(alarm.message))
        await core.feed.next()
        await asyncio.sleep(0.05)
        time.sleep(2.1)
        assert core.feed.stale
        await until(lambda: not core.feed.stale)
    assert not [message for message in messages if message.startswith("no scan")]


async def test_a_command_that_waited_while_the_station_was_frozen_is_refused(controller, monkeypatch):
    async with open_core(controller.state) as core:
        otto = await core.users.login("otto", PASSWORD, "here")
        with monkeypatch.context() as patch:
            patch.setattr(commands, "LONGEST_DELAY", 0.3)
            time.sleep(0.4)
            with pytest.raises(Refused, match="held up"):
                await core.commands.set(otto, "test", {"loops.top.sp": 51})
        assert controller.get("loops.top.sp") == 50
        await core.commands.set(otto, "test", {"loops.top.sp": 52})
        assert core.feed.frame.program.signals["loops.top.sp"].value(core.feed.frame.image) == 52


async def test_a_node_is_made_when_it_is_first_asked_for_and_then_kept(controller):
    async with open_core(controller.state) as core:
        space = Space(core)
        gain = space.find(ua.NodeId("loops.top.gain", 2))
        await core.feed.next()
        assert space.find(gain.id) is gain
        assert space.find(ua.NodeId("loops.bottom", 2)).children is None
