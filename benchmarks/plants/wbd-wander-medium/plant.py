"""Wood and Berry's column (1973), drifted as in the example wood-berry-drifted."""

from process import Lags


class Plant(Lags):
    inputs, pvs = ["reflux", "steam"], ["top", "bottom"]
    reflux, steam = 40.0, 60.0
    state, noises = [40.0, 60.0, 40.0, 60.0], [0.05, 0.05]
    paths = ((0, 16.7, 1), (1, 15.75, 4), (0, 14.17, 7), (1, 14.4, 3))
    gains = (12.8, -24.57, 4.62, -19.4)

    def measure(self, x, u):
        a, b, c, d = (gain * (now - rest) for gain, now, rest in zip(self.gains, x, self.state, strict=True))
        return 50 + a + b, 50 + c + d
