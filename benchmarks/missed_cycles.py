"""How many cycles a Modbus TCP device misses at 2 ms, from crossloop and from a bare socket loop.

    python -m benchmarks.missed_cycles

Ours is `crossloop run` with two decoupled loops. The peer wakes on the same period at the same priority, reads two
floats, writes them back, and checks nothing. It runs once as it is, and once with the processors kept awake, as the
controller keeps them. They take turns at one device, which notes when each write arrives. A gap of n periods between
two writes, rounded, counts as n - 1 missed cycles.
"""

import gc
import multiprocessing
import socket
import struct
import time
from contextlib import contextmanager, nullcontext, suppress

import numpy as np

from benchmarks.common import project_file, project_text, running
from benchmarks.figures import paragraph, publish
from crossloop.config.project import Runtime
from crossloop.runtime.system.host import prepare_host, processors_awake, set_priority

PERIOD, ROUNDS, SECONDS = 0.002, 12, 5
HEAD = struct.Struct(">HHHBBHH")  # transaction, protocol, length, unit, function, address, count
READ, WRITE = 3, 16


def serve(listener, arrivals):
    """Holding registers for one client after the other. When a client has gone, its writes' times go to `arrivals`."""
    gc.disable()
    set_priority(Runtime().priority + 1)  # A real device does not wait for its client's processor.
    while True:
        memory, times = bytearray(struct.pack(">4f", 0.5, 0.5, 40, 40)), []
        with listener.accept()[0] as connection, suppress(ConnectionError):
            while request := connection.recv(260):
                transaction, _, _, unit, function, address, count = HEAD.unpack_from(request)
                place = slice(2 * address, 2 * (address + count))
                if function == WRITE:
                    times.append(time.monotonic())
                    memory[place], reply = request[HEAD.size + 1 :], request[7 : HEAD.size]
                else:
                    reply = bytes((READ, 2 * count)) + memory[place]
                connection.send(struct.pack(">HHHB", transaction, 0, len(reply) + 1, unit) + reply)
        arrivals.put(times)


def bare_loop(port, awake):
    prepare_host(Runtime())
    power = processors_awake(PERIOD, Runtime()) if awake else nullcontext()
    with socket.create_connection(("127.0.0.1", port)) as connection, power:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        origin = time.monotonic()
        while True:
            time.sleep(PERIOD - (time.monotonic() - origin) % PERIOD)
            connection.send(HEAD.pack(1, 0, 6, 1, READ, 0, 4))
            values = connection.recv(260)[8:]
            connection.send(HEAD.pack(2, 0, 15, 1, WRITE, 4, 4) + values)
            connection.recv(260)


@contextmanager
def process(target, *arguments):
    child = multiprocessing.Process(target=target, args=arguments, daemon=True)
    child.start()
    try:
        yield
    finally:
        child.kill()
        child.join()


def missed(client, arrivals):
    with client:
        time.sleep(1)
        start = time.monotonic()
        time.sleep(SECONDS)
    times, end = np.array(arrivals.get()), start + SECONDS
    gaps = np.diff([start, *times[(times > start) & (times < end)], end]) / PERIOD
    return int(np.maximum(np.round(gaps) - 1, 0).sum())


def main():
    arrivals, counts = multiprocessing.Queue(), []
    with socket.create_server(("127.0.0.1", 0)) as listener, process(serve, listener, arrivals):
        port = listener.getsockname()[1]
        with project_file(project_text("modbus", port, period=PERIOD)) as file:
            for _ in range(ROUNDS):
                clients = running(file), process(bare_loop, port, False), process(bare_loop, port, True)
                counts.append([missed(client, arrivals) for client in clients])
                print(*counts[-1], flush=True)
    ours, bare, awake = np.sum(counts, axis=0)
    text = f"""
        Of {ROUNDS * SECONDS / PERIOD:,.0f} cycles at {PERIOD * 1e3:g} ms over Modbus TCP, the device missed {ours:,}
        from two decoupled loops. It missed {bare:,} from a bare socket loop, and {awake:,} if that loop also kept the
        processors awake."""
    publish("missed_cycles", paragraph(text))


if __name__ == "__main__":
    main()
