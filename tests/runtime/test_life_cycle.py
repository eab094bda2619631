"""The controller's start and stop when something goes wrong. It runs in this process, over a real socket."""

import gc
import os
import socket
import sys
import threading
from unittest import mock

import pytest

from crossloop.config.loader import parse_project
from crossloop.errors import Refused
from crossloop.runtime import process
from crossloop.runtime.program.program import Program
from crossloop.runtime.state import store
from crossloop.runtime.state.retention import Retention
from crossloop.runtime.system.supervised import SupervisedProcess
from tests.runtime.test_process import OVEN
from tests.support import free_port


@pytest.fixture
def run(tmp_path, monkeypatch):
    """The device is not there."""
    monkeypatch.setattr(process, "prepare_host", lambda settings: [])

    def run(duration=0.2, tag="", folder=tmp_path):
        text = OVEN.format(port=free_port()).replace("power = { device", f"power = {{ {tag}device")
        station = SupervisedProcess("station", [sys.executable])
        process.run_controller(parse_project(text, tmp_path / "oven.toml"), folder, duration, lambda: False, station)

    yield run
    gc.unfreeze()


def test_a_scan_that_fails_ends_the_controller_and_counts_as_an_unclean_end(run, tmp_path):
    with mock.patch.object(Program, "run", side_effect=MemoryError), pytest.raises(Refused, match="the scan failed"):
        run(duration=60)
    assert not store.load(tmp_path, 0)[1]["last_run"]["clean"]
    run()
    assert "ended uncleanly" in (tmp_path / "audit.jsonl").read_text()
    assert store.load(tmp_path, 0)[1]["last_run"]["clean"]


def test_a_safe_value_that_was_not_acknowledged_at_the_stop_is_an_error(run):
    with pytest.raises(Refused, match="the safe value was not acknowledged for power"):
        run(tag="safe = 7, ")


def test_status_says_that_a_controller_is_starting_while_it_compiles(run, cli, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    monkeypatch.delenv("CROSSLOOP_STATE", raising=False)
    answers, restore = [], Retention.restore
    with mock.patch.object(Retention, "restore", lambda self: answers.append(cli("status")) or restore(self)):
        run(folder=tmp_path / "crossloop" / "oven")
    assert (answers[0].status, "is starting; a first start compiles" in answers[0].err) == (1, True)
    assert "no controller is running" in cli("status").err


def test_the_watchdog_is_pinged_while_a_save_waits_for_the_disk(run, tmp_path, monkeypatch):
    monkeypatch.setenv("NOTIFY_SOCKET", name := f"@crossloop-pings-{os.getpid()}")
    heard, save = [], store.save
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(name.replace("@", "\0"))
        systemd.settimeout(10)

        def slow_save(*arguments):
            if not heard and "watchdog" in [thread.name for thread in threading.enumerate()]:
                heard.extend(systemd.recv(99) for _ in range(6))
            save(*arguments)

        with mock.patch.object(store, "save", slow_save):
            run()
    assert heard == [b"READY=1"] + 5 * [b"WATCHDOG=1"]
