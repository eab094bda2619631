"""Telling systemd that the controller is ready, alive or stopping. Without systemd it does nothing."""

import os
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

_PING_INTERVAL = 0.1


def notify(message: str) -> None:
    if address := os.environ.get("NOTIFY_SOCKET"):
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender, suppress(OSError):
            sender.sendto(message.encode(), socket.MSG_DONTWAIT, address.replace("@", "\0", address.startswith("@")))


@contextmanager
def watchdog(healthy: Callable[[], bool]) -> Iterator[None]:
    """Ping while `healthy`, from a thread that waits for nothing else, so that a slow disk or log cannot hold it up."""
    stopping = threading.Event()

    def ping() -> None:
        while not stopping.wait(_PING_INTERVAL):
            if healthy():
                notify("WATCHDOG=1")

    if os.environ.get("NOTIFY_SOCKET"):
        threading.Thread(target=ping, name="watchdog", daemon=True).start()
    try:
        yield
    finally:
        stopping.set()
