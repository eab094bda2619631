"""The station's process, which `crossloop run` starts as `python -m crossloop.cli.station STATE_FOLDER LOG_FORMAT`."""

import asyncio
import logging
import os
import signal
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

from crossloop.cli.logs import logging_to_stderr
from crossloop.errors import InputError, Refused
from crossloop.garbage_collection import collect_seldom

log = logging.getLogger("crossloop.station")

_GRACE = 4.0


def main(folder: str, log_format: str) -> int:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Design maths must leave the other processors alone.
    collect_seldom()
    sys.setswitchinterval(0.001)  # A query waits this long for a busy event loop after each call into SQLite.
    threading.Thread(target=_end_with_the_controller, name="controller", daemon=True).start()
    with logging_to_stderr(as_json=log_format == "json"):
        try:
            asyncio.run(_run(Path(folder)))
        except (InputError, Refused) as error:
            log.error("the station cannot run: %s", error)
            return 1
    return 0


async def _run(folder: Path) -> None:
    from crossloop.station.process import run_station

    station = asyncio.create_task(run_station(folder))
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, lambda: station.cancelling() or station.cancel())
    with suppress(asyncio.CancelledError):
        await station


def _end_with_the_controller() -> None:
    """The controller holds our standard input open for as long as it lives."""
    with suppress(OSError):
        while os.read(sys.stdin.fileno(), 4096):
            pass
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(_GRACE)
    os._exit(1)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
