"""The socket and its folder, with operations of the test's own in place of a controller's."""

import json
from contextlib import ExitStack

import pytest

from crossloop.errors import InputError, Refused
from crossloop.runtime.control.client import Client
from crossloop.runtime.control.folder import claim, connect, default_folder
from crossloop.runtime.control.server import LONGEST_REQUEST, MAX_CONNECTIONS, serve

OPERATIONS = {"inverse": lambda session, number: 1 / number}


def test_a_request_that_fails_or_is_too_long_is_refused_and_the_next_is_served(tmp_path):
    with serve(tmp_path, OPERATIONS), Client(tmp_path) as client:
        with pytest.raises(Refused, match="could not carry out the request: ZeroDivisionError"):
            client.call("inverse", number=0)
        with connect(tmp_path, 30) as raw:
            raw.sendall(b" " * LONGEST_REQUEST)
            assert json.loads(raw.recv(999)) == {"error": "a request is limited to 4 MB", "status": 2}
        assert client.call("inverse", number=4) == 0.25


def test_one_connection_too_many_is_told_so_and_the_others_go_on(tmp_path):
    with serve(tmp_path, OPERATIONS), ExitStack() as connected:
        clients = [connected.enter_context(Client(tmp_path)) for _ in range(MAX_CONNECTIONS)]
        with connect(tmp_path, 30) as raw:
            assert json.loads(raw.recv(999))["error"] == "the controller already has 32 connections"
        assert clients[-1].call("inverse", number=2) == 0.5


def test_without_a_folder_the_one_running_controller_is_meant():
    dead, mill, oven = map(default_folder, ("dead", "mill", "oven"))
    dead.mkdir(parents=True)
    (dead / "control.sock").touch()
    with pytest.raises(Refused, match="no controller is running; start one"):
        Client()
    with claim(mill), serve(mill, OPERATIONS):
        with Client() as client:
            assert client.folder == mill
        with claim(oven), serve(oven, OPERATIONS), pytest.raises(InputError, match=r"(?s)several .*mill.*oven"):
            Client()


def test_a_folder_that_cannot_be_used_is_explained(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot be the state folder"), claim(tmp_path / "file"):
        pass
    (tmp_path / "control.sock").mkdir()
    with pytest.raises(InputError, match="cannot hold the control socket"), serve(tmp_path, OPERATIONS):
        pass
