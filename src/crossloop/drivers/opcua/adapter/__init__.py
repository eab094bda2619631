"""All that the station's and the simulator's OPC UA servers take from asyncua's undocumented server internals."""

from crossloop.drivers.opcua.adapter.hooks import require_hooks

require_hooks()  # Before the other modules are imported, since a class that they extend may be gone.
