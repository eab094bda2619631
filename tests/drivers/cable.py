"""Writes through a cable that can be cut and delayed. Run it in a network namespace of its own; it prints JSON.

The cable is a tun device. It hands each packet back with its two addresses swapped, which leaves the checksums as they
are, so a connection to FAR arrives at NEAR, and the kernel's TCP is at both ends.
"""

import fcntl
import json
import os
import socket
import struct
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from crossloop.sim.servers import MemoryStore
from tests.drivers.rig import Scan, device_for, two_by_two
from tests.drivers.wiretap import listening
from tests.peers.simulator import simulator
from tests.support import wait_until

NEAR, FAR, NETMASK = "192.0.2.1", "192.0.2.2", "255.255.255.0"
NOT_PERMITTED = 77
_TUNSETIFF, _TUN_WITHOUT_HEADER = 0x400454CA, 0x1001
_SET_FLAGS, _SET_ADDRESS, _SET_NETMASK, _UP = 0x8914, 0x8916, 0x891C, 1


class Cable:
    def __init__(self):
        self.cut, self.delays = set(), {}
        """By the port of the device. A delay is for one direction."""
        self._tun = os.open("/dev/net/tun", os.O_RDWR)
        fcntl.ioctl(self._tun, _TUNSETIFF, struct.pack("16sH22x", b"cable", _TUN_WITHOUT_HEADER))
        with socket.socket() as control:
            for request, address in ((_SET_ADDRESS, NEAR), (_SET_NETMASK, NETMASK)):
                packed = struct.pack("16sH2x4s16x", b"cable", socket.AF_INET, socket.inet_aton(address))
                fcntl.ioctl(control, request, packed)
            for name in (b"lo", b"cable"):
                fcntl.ioctl(control, _SET_FLAGS, struct.pack("16sH22x", name, _UP))
        threading.Thread(target=self._carry, daemon=True).start()

    def _carry(self):
        while packet := os.read(self._tun, 65536):
            ports = set(struct.unpack_from(">HH", packet, 20))
            if packet[0] != 0x45 or ports & self.cut:
                continue
            swapped = packet[:12] + packet[16:20] + packet[12:16] + packet[20:]
            if delay := max(self.delays.get(port, 0) for port in ports):
                threading.Timer(delay, os.write, (self._tun, swapped)).start()
            else:
                os.write(self._tun, swapped)


def copy(source, sink):
    with suppress(OSError):
        while data := source.recv(65536):
            sink.sendall(data)


def one_write(cable, protocol, trouble):
    """Write 7 over 3, to expire in 0.05 s. Gives what the device holds in the end, and what the link said."""
    inputs, outputs = two_by_two(protocol)
    store = MemoryStore({"u": 3})
    with simulator({"plc": device_for(protocol)}, inputs | outputs, store) as sim:

        def relay(client):
            with socket.create_connection(("127.0.0.1", sim.devices["plc"].port)) as server:
                threading.Thread(target=copy, args=(server, client), daemon=True).start()
                copy(client, server)

        with listening(relay, NEAR) as port:
            cable.delays[port] = 0.15 if trouble == "slow network" else 0
            device = device_for(protocol, write_grace=5 if trouble == "cut with grace" else 0).moved(FAR, port)
            with Scan(device, inputs, outputs) as scan:
                scan.until_live()
                if trouble == "slow device":
                    sim.inject("plc", kind="latency", delay=0.5)
                elif trouble.startswith("cut"):
                    cable.cut.add(port)
                write_once(scan)
                time.sleep(0.7)
                reason = scan.link.health().reason
                cable.cut.discard(port)
                scan.until_live().read()  # This read follows the write, if the connection has lasted.
                return {"holds": store.values["u"], "reason": reason, "reconnects": scan.link.health().reconnects}


def write_once(scan):
    """On a busy host a write may expire before it starts out, which is not the subject here."""
    while True:
        dropped = scan.link.health().dropped_writes
        scan.write(7, float("nan"), within=0.05)
        wait_until(lambda: scan.link._machine._waiting is None)
        if scan.link.health().dropped_writes == dropped:
            return


def main(cases):
    if {name for _, name in socket.if_nameindex() if name.startswith(("e", "w"))}:
        sys.exit("this is not a network namespace of its own")
    try:
        cable = Cable()
    except OSError:
        sys.exit(NOT_PERMITTED)
    with ThreadPoolExecutor(len(cases)) as pool:
        print(json.dumps(list(pool.map(lambda case: one_write(cable, *case), cases))))


if __name__ == "__main__":
    main(json.loads(sys.argv[1]))
