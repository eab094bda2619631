"""A cluster of etcd, with its data in a folder of the caller's."""

import subprocess
from contextlib import ExitStack

from tests.peers import program
from tests.support import free_port


class Cluster(ExitStack):
    """`prefix` goes before each command. `election` is etcd's election time-out, whose default is 1 s."""

    def __init__(self, folder, size=3, host="127.0.0.1", prefix=(), election=1.0):
        super().__init__()
        ports = set()
        while len(ports) < 2 * size:
            ports.add(free_port())
        addresses = [f"{host}:{port}" for port in ports]
        self.endpoints, self._peers = addresses[:size], addresses[size:]
        self.processes = {}
        self._folder, self._prefix, self._election = folder, prefix, election

    def __enter__(self):
        for member in range(len(self.endpoints)):
            self.start(member)
        return self

    def start(self, member):
        client, peer = f"http://{self.endpoints[member]}", f"http://{self._peers[member]}"
        options = {
            "name": member,
            "data-dir": self._folder / f"etcd-{member}",
            "listen-client-urls": client,
            "advertise-client-urls": client,
            "listen-peer-urls": peer,
            "initial-advertise-peer-urls": peer,
            "initial-cluster": ",".join(f"{name}=http://{one}" for name, one in enumerate(self._peers)),
            "election-timeout": round(1000 * self._election),
            "heartbeat-interval": round(100 * self._election),
        }
        command = [*self._prefix, program("etcd"), *(f"--{name}={value}" for name, value in options.items())]
        # The empty environment keeps a proxy, and any setting for another etcd, away from it.
        # Its syncs of large files would hold up other processes that need the disk, and a kill loses nothing without.
        environment = {"ETCD_UNSUPPORTED_ARCH": "arm64", "ETCD_UNSAFE_NO_FSYNC": "true"}
        with (self._folder / f"etcd-{member}.log").open("a") as log:
            self.processes[member] = subprocess.Popen(command, env=environment, stdout=log, stderr=log)
        self.callback(self.kill, member)

    def kill(self, member):
        self.processes[member].kill()
        self.processes[member].wait()

    def leader(self):
        """The running member that won the latest election, by etcd's own logs, or None."""
        elections = [
            (int(line.split()[-1]), member)
            for member in self.processes
            for line in (self._folder / f"etcd-{member}.log").read_text().splitlines()
            if " became leader at term " in line
        ]
        member = max(elections)[1] if elections else None
        return member if member is not None and self.processes[member].poll() is None else None
