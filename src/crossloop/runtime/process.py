"""The life of the controller's process: start, watch over the scan, stop."""

import gc
import logging
import secrets
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from crossloop.blocks.io.handshake import COUNTER_WRAP
from crossloop.config.duration import format_duration
from crossloop.config.project import Project
from crossloop.errors import Refused
from crossloop.runtime.control import server
from crossloop.runtime.control.folder import claim, starting
from crossloop.runtime.engine import Engine
from crossloop.runtime.program.precompile import fill_cache
from crossloop.runtime.redundancy.arbiters import Arbiter, LeaseArbiter, PlcArbiter
from crossloop.runtime.redundancy.lease import Lease
from crossloop.runtime.redundancy.link import PeerLink
from crossloop.runtime.redundancy.member import Member
from crossloop.runtime.redundancy.roles import Holder
from crossloop.runtime.redundancy.stopping import leaves_outputs
from crossloop.runtime.replies import Change
from crossloop.runtime.scan.controller import Controller
from crossloop.runtime.scan.links import open_links
from crossloop.runtime.scan.monitor import Monitor
from crossloop.runtime.scan.scan import Scan
from crossloop.runtime.state.retention import Retention
from crossloop.runtime.system import systemd
from crossloop.runtime.system.clock import Clock
from crossloop.runtime.system.host import prepare_host, present_priority, processors_awake, set_priority
from crossloop.runtime.system.supervised import SupervisedProcess
from crossloop.runtime.tunings.history import History
from crossloop.signal_path import HANDSHAKE

log = logging.getLogger("crossloop.runtime")

_LOOK_INTERVAL = 0.1
_RETRY_INTERVAL = 5.0
_SAVE_INTERVAL = 30.0
_SLOW_START = 3.0
# The other threads share the interpreter's lock with the scan, so no ordinary program may hold them up.
_SERVICE_PRIORITY = 1


def run_controller(
    project: Project, folder: Path, duration: float | None, stop_asked: Callable[[], bool], station: SupervisedProcess
) -> None:
    """Control until `duration` is over or a stop is asked for. Raises Refused if it could not stop cleanly."""
    clock = Clock()
    with claim(folder), ExitStack() as running:
        start = running.enter_context(ExitStack())
        start.enter_context(starting(folder))
        link = running.enter_context(closing(PeerLink(project))) if project.redundancy else None
        retention = Retention(folder, project, clock)
        notice = threading.Timer(_SLOW_START, log.info, ["preparing the blocks; the first start has to compile them"])
        running.callback(notice.cancel)
        notice.start()
        fill_cache(project, stop_asked)
        if stop_asked():
            return
        program = retention.restore()
        notice.cancel()
        if stop_asked():
            return
        if project.handshake:  # Two controllers that start together must not count alike.
            program.image[program.slot(HANDSHAKE, "heartbeat")] = secrets.randbelow(COUNTER_WRAP)
        denied = prepare_host(project.runtime)
        denied += running.enter_context(processors_awake(project.period, project.runtime))
        if denied:
            log.warning("running without %s, so the scan will be less punctual", " and ".join(denied))
        running.callback(station.stop)
        member = Member(program, retention.pair, _arbiter(program.project, running)) if link else None
        scan = Scan(Controller(program, open_links(program.project, program.project.devices, clock), member), clock)
        gc.freeze()  # A collection now has only new objects to look at, and is over in microseconds.
        gc.enable()
        scan.start()
        if link:  # The other node is not to hear of this one for longer than it scans.
            running.callback(link.close)
        running.callback(_stop, scan, retention, member, clock)
        set_priority(min(present_priority(), _SERVICE_PRIORITY))
        while not (scan.timing.scans or scan.failure or scan.stalled):
            clock.sleep(0.001)
        engine = Engine(scan, retention, History(folder), clock, denied, member=member)
        audit = engine.changes.audit
        audit.record("crossloop", "start", {"controller": Change(old="stopped", new="running")})
        running.callback(audit.record, "crossloop", "stop", {"controller": Change(old="running", new="stopping")})
        if link and engine.pair:
            running.enter_context(link.serving(engine.pair))
        running.enter_context(_concluding_trials(engine))
        running.enter_context(server.serve(folder, engine.operations))
        start.close()
        log.info(
            "%s is running, with a scan every %s; its state is in %s",
            f"node {project.node} of {project.name}" if link else project.name,
            format_duration(project.period),
            folder,
        )
        systemd.notify("READY=1")
        running.enter_context(systemd.watchdog(lambda: not (scan.stalled or scan.failure)))
        _watch(scan, retention, station, clock, clock.now() + (duration or float("inf")), stop_asked)


def _arbiter(project: Project, running: ExitStack) -> Arbiter:
    if project.handshake:
        return PlcArbiter(project)
    assert project.redundancy
    table = project.redundancy
    # With the links in it, the key tells apart two plants whose projects have one name.
    lease = Lease(
        table.etcd, f"crossloop/{project.name}/{table.a.link}/{table.b.link}", project.node or "a", table.lease
    )
    lease.start()
    running.callback(lease.stop)
    return LeaseArbiter(project, lease)


@contextmanager
def _concluding_trials(engine: Engine) -> Iterator[None]:
    """On a thread of its own, since a revert compiles a program and waits for the disk."""
    stopping = threading.Event()

    def conclude() -> None:
        while not stopping.wait(_LOOK_INTERVAL):
            try:
                engine.tunings.conclude()
            except Exception as error:  # A tuning that has failed its trial must not be left in service.
                log.error("a trial could not be concluded, and that is tried again: %r", error)
                stopping.wait(_RETRY_INTERVAL)

    thread = threading.Thread(target=conclude, name="trials", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stopping.set()
        thread.join()
        engine.tunings.close()


def _watch(
    scan: Scan,
    retention: Retention,
    station: SupervisedProcess,
    clock: Clock,
    end: float,
    stop_asked: Callable[[], bool],
) -> None:
    monitor, next_save = Monitor(scan), clock.now()
    while not (stop_asked() or scan.failure) and clock.now() < end:
        station.tend(scan.controller.program.project.station, clock.now())
        clock.sleep(max(min(_LOOK_INTERVAL, end - clock.now()), 0))
        if monitor.look(clock.now()) or clock.now() >= next_save:
            retention.save(scan.snapshots)
            next_save = clock.now() + _SAVE_INTERVAL


def _stop(scan: Scan, retention: Retention, member: Member | None, clock: Clock) -> None:
    systemd.notify("STOPPING=1")
    stalled = scan.stalled
    scan.stop()
    scan.controller.leaves_outputs = member is not None and leaves_outputs(member, clock)
    unanswered = scan.controller.stop()
    retention.stopped = not (scan.failure or stalled)
    retention.save(scan.snapshots)
    project, timing = scan.controller.program.project, scan.timing
    unsafe = [name for name in project.safe_values if project.tags[name].device in unanswered]
    outputs = "safe values written" if project.safe_values and not unsafe else "outputs held"
    handshake = "; the PLC has control" if project.handshake else ""
    left = (
        "nothing written, since another controller may be at work" if scan.controller.excluded else outputs + handshake
    )
    if member and (scan.controller.leaves_outputs or (project.handshake and member.decision.follows)):
        cut_off = member.holder is Holder.UNKNOWN and not project.handshake
        left = "nothing written, since etcd cannot be reached" if cut_off else "the outputs are left to the other node"
    log.info("stopped after %d scans and %d overruns; %s", timing.scans, timing.overruns, left)
    if scan.failure:
        raise Refused(f"the scan failed: {scan.failure!r}")
    if unsafe:
        raise Refused(f"the safe value was not acknowledged for {', '.join(unsafe)}")
