"""A rack whose device can be slow to answer and can fail a write."""

from crossloop.blocks.core.quality import GOOD
from tests.blocks.reference.loop import Answer, Readings
from tests.rack import Rack


class WriteFailedError(Exception):
    pass


class FaultyRack(Rack):
    """It also notes what a controller could know in each scan: `readings`, and the `link`'s state."""

    busy, fault, link, missed = False, None, "starting", ()
    _lost, _was_read_back = True, False

    def cut(self):
        self._lost = True
        return super().cut()

    def come_back(self):
        self._online = True

    def answer(self, tag, held):
        """What a loop is told of an output, if the device holds this value."""
        if self.link == "live":
            return Answer("following")
        return Answer("open" if self.link == "starting" else "paused", None if self.link == "lost" else held[tag])

    def collect(self, deadline):
        delivery = super().collect(deadline)
        if not self._online:
            self.readings = Readings(dict.fromkeys("abc"), self.time)
        elif not self.busy:
            values = {tag: self.device[tag] if self.quality[tag] == GOOD else None for tag in "abc"}
            self.readings = Readings(values, self.time)
        if self.time > self.period:
            self.link = "lost" if self._lost else "read back" if self._was_read_back else "live"
        self._was_read_back = False
        self.missed = set("uv") if self.busy or self.link != "live" else set()
        return delivery

    def apply(self, name, value):
        """A write is `lost` on its way, `refused`, or `unanswered` after the device has taken its first value."""
        if self.fault in (None, "unanswered"):
            super().apply(name, value)
        if self.fault:
            self.missed = set("uv") - ({name} if self.fault == "unanswered" else set())
            raise WriteFailedError

    def _read_back(self):
        self._was_read_back |= self._lost
        self._lost = False
        return super()._read_back()

    def _serve(self, now=None):
        try:
            if not self.busy:
                super()._serve(now)
        except WriteFailedError:
            if self.fault == "refused":
                self._lost = True
                self._machine.note_write(self.time, dict.fromkeys(range(len(self._outputs)), "refused"))
            else:
                self.cut()
