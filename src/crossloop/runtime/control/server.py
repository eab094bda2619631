"""The control socket: a Unix socket in the state folder that only its owner can use.

A request is one line of JSON, `{"op": NAME, ...arguments}`. The reply is one line too: `{"result": ...}`, or
`{"error": MESSAGE, "status": 1 or 2}`. A reply with `"bytes": N` is followed by that many. This is crossloop's own
business, and may change from one release to the next.
"""

import json
import logging
import os
import select
import socket
import struct
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from crossloop.errors import InputError, Refused
from crossloop.runtime.control.folder import SOCKET, socket_path

log = logging.getLogger("crossloop.runtime")

MAX_CONNECTIONS = 32
LONGEST_REQUEST = 4 << 20


class Binary(NamedTuple):
    """A result with a payload."""

    result: Any
    payload: bytes


Operation = Callable[..., Any]
"""Its first argument is an ExitStack that is closed when the connection ends. The rest are the request's."""


@contextmanager
def serve(folder: Path, operations: Mapping[str, Operation]) -> Iterator[None]:
    """Answer requests, each connection on its own thread, until the block is left."""
    with socket.socket(socket.AF_UNIX) as listener:
        try:
            (folder / SOCKET).unlink(missing_ok=True)
            with socket_path(folder) as path:
                listener.bind(path)
            (folder / SOCKET).chmod(0o600)
        except OSError as error:
            raise InputError(f"{folder}: cannot hold the control socket: {error.strerror}") from None
        listener.listen(MAX_CONNECTIONS)
        threading.Thread(target=_accept, args=(listener, operations), name="control", daemon=True).start()
        try:
            yield
        finally:
            with suppress(OSError):
                (folder / SOCKET).unlink()
                listener.shutdown(socket.SHUT_RDWR)


def _accept(listener: socket.socket, operations: Mapping[str, Operation]) -> None:
    places = threading.Semaphore(MAX_CONNECTIONS)

    def attend(connection: socket.socket) -> None:
        try:
            _converse(connection, operations)
        finally:
            places.release()

    while True:
        try:
            connection, _ = listener.accept()
        except OSError:
            return
        if not _is_owner(connection):
            _turn_away(connection, "only the user who runs the controller may command it")
        elif not places.acquire(blocking=False):
            _turn_away(connection, f"the controller already has {MAX_CONNECTIONS} connections")
        else:
            threading.Thread(target=attend, args=(connection,), name="command", daemon=True).start()


def _is_owner(connection: socket.socket) -> bool:
    if sys.platform != "linux":
        return True  # The socket's own permissions have to do.
    _, user, _ = struct.unpack("iII", connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12))
    return user in (os.geteuid(), 0)


def _turn_away(connection: socket.socket, reason: str) -> None:
    with connection, suppress(OSError):
        connection.sendall(_line({"error": reason, "status": 1}))


def _converse(connection: socket.socket, operations: Mapping[str, Operation]) -> None:
    with connection, connection.makefile("rb") as lines, ExitStack() as session, suppress(OSError):
        while line := lines.readline(LONGEST_REQUEST):
            if not line.endswith(b"\n"):
                connection.sendall(_line({"error": f"a request is limited to {LONGEST_REQUEST >> 20} MB", "status": 2}))
                return
            if _has_hung_up(connection):  # as after a freeze: the client has said that this failed, so it must stay so
                return
            connection.sendall(answer(line, session, operations))


def _has_hung_up(connection: socket.socket) -> bool:
    poller = select.poll()
    poller.register(connection, select.POLLHUP)
    return bool(poller.poll(0))


def answer(line: bytes, session: ExitStack, operations: Mapping[str, Operation]) -> bytes:
    """The reply to one request, with its payload."""
    try:
        arguments = json.loads(line)
        operation = operations[arguments.pop("op")]
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        return _line({"error": "the controller does not understand this request; is it another release?", "status": 2})
    try:
        result = operation(session, **arguments)
    except (InputError, Refused) as error:
        return _line({"error": str(error), "status": 2 if isinstance(error, InputError) else 1})
    except Exception as error:  # A fault in one request must not take the controller down.
        log.error("a request failed: %r", error)
        return _line({"error": f"the controller could not carry out the request: {error!r}", "status": 1})
    if isinstance(result, Binary):
        return _line({"result": result.result, "bytes": len(result.payload)}) + result.payload
    return _line({"result": result})


def _line(reply: Mapping[str, Any]) -> bytes:
    return json.dumps(reply).encode() + b"\n"
