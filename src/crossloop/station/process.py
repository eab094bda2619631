"""The station's main task, which runs the core and the services that the project names."""

import asyncio
import gc
import logging
from importlib import import_module
from pathlib import Path

from crossloop.errors import InputError, Refused
from crossloop.station.core import Core, open_core

log = logging.getLogger("crossloop.station")

_RETRY_INTERVAL = 2.0


async def run_station(folder: Path) -> None:
    """Run until cancelled."""
    async with open_core(folder) as core, asyncio.TaskGroup() as services:
        for key, name in (("web", "the web console"), ("opcua", "the OPC UA server")):
            if address := getattr(core.settings, key):
                services.create_task(_keep_up(core, key, f"{name} cannot start on {address}"))
        await asyncio.Future()


async def _keep_up(core: Core, package: str, failure: str) -> None:
    """Run a service. If it cannot start, say because its port is taken, try again while the others go on."""
    reported = ""
    while True:
        try:
            # Each is slow to import, and the import of the OPC UA server refuses an asyncua that it cannot work with.
            async with import_module(f"crossloop.station.{package}").serve(core):
                gc.freeze()  # A full collection of the OPC UA model would hold everything up for 200 ms.
                await asyncio.Future()
        except (OSError, InputError, Refused) as error:
            if str(error) != reported:
                log.error("%s, and keeps trying: %s", failure, getattr(error, "strerror", None) or error)
            reported = str(error)
        await asyncio.sleep(_RETRY_INTERVAL)
