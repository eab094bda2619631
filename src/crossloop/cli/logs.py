"""The log of a long-running command, on standard error, as plain text or as one JSON object a line."""

import json
import logging
import queue
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from logging.handlers import QueueHandler, QueueListener

_MAX_WAITING = 10_000


class _Text(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        level = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        # A name that someone typed must not be able to start a line of its own, or steer the terminal.
        message = "".join(letter if letter.isprintable() else " " for letter in record.getMessage())
        return f"{self.formatTime(record, '%Y-%m-%d %H:%M:%S')}  {level}{message}"


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        return json.dumps(
            {"time": time, "level": record.levelname.lower(), "source": record.name, "message": record.getMessage()}
        )


class _Lossy(QueueHandler):
    """If nobody reads the log, lines are lost rather than a device's worker held up."""

    def enqueue(self, record: logging.LogRecord) -> None:
        with suppress(queue.Full):
            self.queue.put_nowait(record)


@contextmanager
def logging_to_stderr(as_json: bool = False) -> Iterator[None]:
    writer = logging.StreamHandler(sys.stderr)
    writer.setFormatter(_Json() if as_json else _Text())
    waiting: queue.Queue[logging.LogRecord] = queue.Queue(_MAX_WAITING)
    handler, listener, logger = _Lossy(waiting), QueueListener(waiting, writer), logging.getLogger("crossloop")
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    listener.start()
    try:
        yield
    finally:
        logger.removeHandler(handler)
        with suppress(queue.Full):
            listener.stop()
