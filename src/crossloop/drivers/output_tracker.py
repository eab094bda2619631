"""Where each output of a device stands, as far as we know, and so whether it may be written. No I/O and no threads.

    LOST  -- read back -->  FRESH or CHANGED  -- collected by the scan -->  LIVE  -- refused, or link lost -->  LOST

It works in the device's own numbers, so a read-back is compared exactly with what was written.
"""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from crossloop.blocks.io.output_state import CHANGED, FRESH, LIVE, LOST
from crossloop.drivers.codec import Codec
from crossloop.drivers.driver import Problems, Reading
from crossloop.drivers.link import Values


class OutputTracker:
    def __init__(self, codecs: Sequence[Codec]) -> None:
        self.problems: Problems = {}
        """Why an output could not be read back, or was last refused."""
        self.has_news = False
        self._codecs = codecs
        self._states = np.full(len(codecs), float(LOST))
        self._all_live = False
        self._read_back = np.full(len(codecs), math.nan)
        self._confirmed: list[float | None] = [None] * len(codecs)  # acknowledged or read back
        self._unconfirmed: dict[int, float] = {}  # written since, with an unknown outcome
        self._changed: set[int] = set()  # until the scan has heard of it, even if the link is lost again before that
        self._refused: set[int] = set()

    @property
    def any_lost(self) -> bool:
        return not self._all_live and LOST in self._states

    def withhold(self, values: Values) -> None:
        """Blank the values of the outputs that may not be written."""
        if not self._all_live:
            values[self._states != LIVE] = math.nan

    def lose(self, positions: Iterable[int]) -> None:
        for position in positions:
            self.has_news |= self._states[position] != LOST
            self._states[position], self._all_live = LOST, False

    def note_write(self, numbers: Sequence[float | None], refusals: Problems) -> None:
        for position, number in enumerate(numbers):
            if number is None:
                continue
            if position in refusals:
                self._unconfirmed[position] = number  # a device may apply a part of what it refuses
                self._refused.add(position)
                continue
            self._confirmed[position] = number
            if position in self._refused:
                self._refused.remove(position)
                del self.problems[position]
        if refusals:
            self.problems.update(refusals)
            self.lose(refusals)

    def note_unanswered_write(self, numbers: Sequence[float | None]) -> None:
        self._unconfirmed.update((position, number) for position, number in enumerate(numbers) if number is not None)

    def note_read_back(self, reading: Reading) -> None:
        for position in np.flatnonzero(self._states == LOST).tolist():
            number, codec = reading.numbers[position], self._codecs[position]
            if position in reading.problems or not codec.is_position(number):
                reason = reading.problems.get(position) or codec.explain(number)
                self.problems[position] = f"it cannot be read back, and so is not written: {reason}"
                continue
            confirmed, unconfirmed = self._confirmed[position], self._unconfirmed.pop(position, None)
            if confirmed is not None and number not in (confirmed, unconfirmed):
                self._changed.add(position)
            if position not in self._refused:
                self.problems.pop(position, None)
            self._confirmed[position] = number
            self._states[position] = CHANGED if position in self._changed else FRESH
            self._read_back[position] = codec.value(number)[0]
            self.has_news = True

    def take_news(self) -> tuple[Values, Values]:
        """The states and the values read back, for the scan. From here on it may write what it has been shown."""
        news = self._states.copy(), self._read_back.copy()
        self._changed.difference_update(np.flatnonzero(self._states == CHANGED).tolist())
        self._states[self._states != LOST] = LIVE
        self._all_live, self.has_news = LOST not in self._states, False
        return news
