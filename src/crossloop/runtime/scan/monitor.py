"""Telling the log what the scan has done, from snapshots, since the scan's own thread does no I/O."""

import gc
import logging

import numpy as np

from crossloop.blocks.core.declaration import Array
from crossloop.blocks.io.handshake import Inhibit
from crossloop.blocks.laws.loop import Reason
from crossloop.blocks.library import programme
from crossloop.runtime.program.status import block_warnings, handshake_status, loop_status, programmes
from crossloop.runtime.replies import HandshakeStatus
from crossloop.runtime.scan.scan import Scan
from crossloop.signal_path import LOOPS

log = logging.getLogger("crossloop.runtime")

_MAX_LINES = 20
_ON_THE_WAY = ("initialising", "tracking", "requesting")
"""States that every start goes through. What brought one about at any other time has a warning of its own."""
_OVERRUN_REPORT_INTERVAL = 60.0


class Monitor:
    def __init__(self, scan: Scan) -> None:
        self._scan, self._program = scan, scan.snapshots.latest.program
        self._modes: Array
        self._find_slots()
        self._said: dict[str, str] = {}
        self._handshake: HandshakeStatus | None = None
        self._warnings: set[str] = set()
        self._stalled, self._overruns, self._next_overrun_report = False, 0, 0.0

    def look(self, now: float) -> bool:
        """Log what has changed since the last look. True if a mode, a programme or the handshake has."""
        self._watch_scan(now)
        _, _, program, image = self._scan.snapshots.latest
        if program is not self._program:
            self._program = program
            gc.freeze()  # As at the start, so that no collection has to look at the new program.
            self._find_slots()
        modes, before = image[self._slots], self._modes
        self._modes = modes
        changed = np.flatnonzero((modes != before).any(axis=1)).tolist()
        for index in changed[:_MAX_LINES]:
            name = self._names[index]
            status = loop_status(program, image, name)
            # An outer loop waits for its inner loop at every start. If that one has a fault, its own line warns.
            waits = modes[index, 1] == Reason.OUTPUT_LOST and bool(program.project.loops[name].inner)
            self._say(f"loop {name}", status["actual_mode"], status["reason"], usual=waits)
        if len(changed) > _MAX_LINES:
            log.info("and %d more loops have changed their mode", len(changed) - _MAX_LINES)
        shake, shake_before = handshake_status(program, image), self._handshake
        self._handshake = shake
        if shake:
            if shake["sheds"] and shake["last_shed"] != Inhibit.STANDBY.explanation:
                self._say("handshake", f"shed {shake['sheds']}", shake["last_shed"], topic="shed")
            self._say("handshake", shake["phase"], shake["reason"])
        warnings = set(block_warnings(program, image))
        for warning in sorted(warnings - self._warnings)[:_MAX_LINES]:
            log.warning("%s", warning)
        self._warnings = warnings
        return self._watch_programmes(image) or bool(changed) or shake != shake_before

    def _watch_programmes(self, image: Array) -> bool:
        """Waiting counts as running, since a holdback may come and go in each scan."""
        said = dict(self._said) if self._programmes else self._said
        for path in self._programmes:
            segment, phase, cause = (
                int(image[self._program.slot(path, key)]) for key in ("segment", "phase", "held_for")
            )
            word = (programme.Phase.RUNNING if phase == programme.Phase.WAITING else programme.Phase(phase)).word
            self._say(f"programme {path.name}", f"segment {segment}, {word}", programme.Reason(cause).explanation)
        return said != self._said

    def _find_slots(self) -> None:
        self._programmes = programmes(self._program)
        self._names = list(self._program.project.loops)
        slots = [
            [self._program.slot(LOOPS / name, field) for field in ("actual_mode", "reason")] for name in self._names
        ]
        self._slots = np.array(slots, dtype=np.intp).reshape(-1, 2)
        self._modes = np.full(self._slots.shape, -1.0)

    def _say(self, subject: str, state: str, reason: str, topic: str = "", usual: bool = False) -> None:
        line = f"{subject}: {state}" + (f": {reason}" if reason else "")
        if self._said.get(topic or subject) != line:
            self._said[topic or subject] = line
            log.log(logging.INFO if usual or not reason or state in _ON_THE_WAY else logging.WARNING, "%s", line)

    def _watch_scan(self, now: float) -> None:
        stalled, timing = self._scan.stalled, self._scan.timing
        if stalled and not self._stalled:
            log.error("the scan has stalled: no output and no heartbeat is being written")
        elif self._stalled and not stalled:
            log.warning("the scan is running again")
        self._stalled = stalled
        if timing.overruns > self._overruns and now >= self._next_overrun_report:
            self._overruns, self._next_overrun_report = timing.overruns, now + _OVERRUN_REPORT_INTERVAL
            log.warning(
                "overruns so far: %d, with %d scans skipped; see `crossloop latency`", timing.overruns, timing.missed
            )
