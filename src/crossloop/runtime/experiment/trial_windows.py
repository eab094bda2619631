"""The amplitude in a trial. The moves are sized by a model that may be wrong, so each mv is also confined."""

from collections.abc import Sequence

_SMOOTHING = 0.1
"""The time constant of an mv's mean, as a share of a move's time."""
_NEARLY_ALL = 0.999


class Windows:
    def __init__(self, amplitudes: Sequence[float]) -> None:
        self._amplitudes, self._means = amplitudes, list[float]()
        self.limits: list[tuple[float, float]] = []
        """By loop. Empty while the mvs are free."""
        self.pinned_for = [0.0] * len(amplitudes)
        """For how long each mv has stood at an end of its window."""

    def observe(self, mvs: Sequence[float], dt: float, duration: float) -> None:
        """One scan of a move that takes `duration`."""
        share = dt / (dt + _SMOOTHING * duration)
        self._means = [mean + share * (mv - mean) for mean, mv in zip(self._means or mvs, mvs, strict=True)]
        for index, (low, high) in enumerate(self.limits):
            is_pinned = abs(mvs[index] - (low + high) / 2) >= _NEARLY_ALL * (high - low) / 2
            self.pinned_for[index] = self.pinned_for[index] + dt if is_pinned else 0.0

    def centre(self) -> None:
        """Confine each mv about where it stands."""
        self.limits = [(mean - one, mean + one) for mean, one in zip(self._means, self._amplitudes, strict=False)]

    def free(self) -> None:
        self.limits, self.pinned_for = [], [0.0] * len(self._amplitudes)
