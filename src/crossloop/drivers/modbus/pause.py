"""The least time between a unit's reply and its next request: the project's, or one that experience shows."""

import math

_FIRST_GUESS, _LONGEST_GUESS = 0.02, 0.5
_SOON = 0.1  # seconds beyond the pause, within which a unit may still not listen
_MISSES_BEFORE_A_GUESS = 2


class Pause:
    """A unit that has answered one request at once needs no pause, so a lost frame does not slow a sound unit."""

    def __init__(self, given: float) -> None:
        self.seconds = given
        self._given = given
        self._last_reply = -math.inf
        self._shortest_answered = math.inf
        self._misses = 0

    def note_reply(self, asked: float, answered: float) -> None:
        self._shortest_answered = min(self._shortest_answered, asked - self._last_reply)
        self._last_reply = answered

    def note_silence(self, asked: float) -> bool:
        """Whether the request may have come too soon."""
        gap = asked - self._last_reply
        if gap >= self.seconds + _SOON:
            return False
        if not self._given and gap + _FIRST_GUESS / 2 < self._shortest_answered:
            self._misses += 1
            if self._misses >= _MISSES_BEFORE_A_GUESS:
                self.seconds = min(max(2 * self.seconds, _FIRST_GUESS), _LONGEST_GUESS)
        return True
