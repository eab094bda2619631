"""TVS-MRAC, the variable-structure model-reference law of Dias, Queiroz and Araújo, for a plant

    dy/dt = −a·√(2g·y) − ap·y + kp·u + d

that is to follow dym/dt = −am·ym + km·r. With the regressor ω = [y, r, √(2g·y), 1] and e0 = y − ym, the paper's law is
u = θᵀω with θi = −θ̄i·sgn(e0·ωi), which sums to −sgn(e0)·Σθ̄i·|ωi|.

    plain       that law as it stands. Its bounds must cover the whole of the ideal parameters.
    switching   the same around the nominal law, so that the bounds cover only the uncertainty.
    smoothed    sgn becomes a saturation on a boundary layer and e0 is filtered. The switching term is also integrated
                into an estimate of the disturbance, which takes away the offset that the layer would leave.
"""

import math
from itertools import product
from typing import ClassVar

from crossloop.blocks.core.declaration import Array, Problems, Values, compiled, parameter, state, status
from crossloop.blocks.core.scalar import clip, lag_weights
from crossloop.blocks.laws.loop import Loop
from crossloop.blocks.laws.loop_scan import conclude, prepare
from crossloop.blocks.laws.state_machine import in_control

SMOOTHED, SWITCHING, PLAIN = range(3)

# Inside the layer the loop is an integrator behind the filter and the sampling. A crossover of this share of their
# bandwidth leaves some 50° of phase margin, and an estimate this much slower than the crossover takes little of it.
_CROSSOVER_SHARE = 0.8
_ESTIMATE_SHARE = 1 / 3


class Mrac(Loop):
    """Model-reference adaptive control with variable structure, for a first-order plant such as a tank."""

    law_name = "mrac"
    direction_key = "kp"
    bumpless: ClassVar = {"law": SMOOTHED}
    pv_range_shares: ClassVar = {"boundary": 0.002}
    bounds = ("bound_pv", "bound_sp", "bound_outflow", "bound_load")

    law: float = parameter("Which law.", default=SMOOTHED, choices=("smoothed", "switching", "plain"))
    am: float = parameter("The pole of the reference model.", unit="1/s", above=0)
    km: float = parameter("The gain of the reference model. Left out, am.", unit="1/s", default=math.nan, above=0)
    kp: float = parameter("The plant's nominal input gain. 1 behind a left inverse.", default=1)
    ap: float = parameter("The plant's nominal pole.", unit="1/s", default=0)
    a: float = parameter("The plant's nominal outflow coefficient.", default=0, at_least=0)
    gravity: float = parameter("g.", unit="pv/s²", default=981, above=0)
    bound_pv: float = parameter("θ̄1, on y.", default=0, at_least=0)
    bound_sp: float = parameter("θ̄2, on r.", default=0, at_least=0)
    bound_outflow: float = parameter("θ̄3, on √(2g·y).", default=0, at_least=0)
    bound_load: float = parameter("θ̄4, on 1.", default=0, at_least=0)
    boundary: float = parameter(
        "The boundary layer, widened if the period needs it. Left out, 0.2% of the pv's range.",
        unit="pv",
        default=0,
        at_least=0,
    )
    error_filter: float = parameter("The lag on e0. Left out, 0.02/am.", unit="s", default=math.nan, at_least=0)
    estimate_rate: float = parameter(
        "How fast the disturbance is estimated. Left out, 8·am.", unit="1/s", default=math.nan, at_least=0
    )

    reference: float = status("ym, the output of the reference model.", unit="pv", default=math.nan)
    filtered_error: float = state()

    @classmethod
    def problems(cls, values: Values) -> Problems:
        yield from super().problems(values)
        if values["kp"] == 0:
            yield "kp", "cannot be zero"
        if not any(values[name] for name in cls.bounds):
            yield "bound_load", "all four bounds are zero, so nothing would adapt; give them, or `uncertainty`"

    @classmethod
    def consequences(cls, values: Values, changes: Values) -> Values:
        """What was left out follows am, and the reference model keeps a static gain of 1 if it has one."""
        if "am" not in changes:
            return {}
        am = changes["am"]
        defaults = {"km": am, "error_filter": 0.02 / am, "estimate_rate": 8 * am}
        unit_gain = {"km": am} if values["km"] == values["am"] else {}
        return {name: value for name, value in defaults.items() if math.isnan(values[name])} | unit_gain

    def step(self, dt: float, memory: Array) -> None:
        prepare(self, dt)
        self.direction = math.copysign(1, self.kp)
        move = 0.0
        if self.steady and in_control(self):
            self.reference += lag_weights(dt, 1 / self.am)[0] * (self.km / self.am * self.last_sp - self.reference)
            move = _smoothed_move(self, dt) if self.law == SMOOTHED else _switching_move(self)
        elif self.usable and not self.paused:
            self.reference, self.filtered_error = self.filtered_pv, 0
        conclude(self, move, dt, memory)


@compiled
def _outflow(loop: Mrac, y: float) -> float:
    return math.sqrt(2 * loop.gravity * max(y, 0.0))


@compiled
def _nominal(loop: Mrac, y: float, r: float) -> float:
    return ((loop.ap - loop.am) * y + loop.km * r + loop.a * _outflow(loop, y)) / loop.kp


@compiled
def _authority(loop: Mrac, y: float, r: float) -> float:
    """The amplitude of the switching term, Σθ̄i·|ωi|."""
    return loop.bound_pv * abs(y) + loop.bound_sp * abs(r) + loop.bound_outflow * _outflow(loop, y) + loop.bound_load


@compiled
def _switching_move(loop: Mrac) -> float:
    """The move from the demand to the law's value. This law has no integral, so it cannot keep an offset."""
    error, loop.filtered_error = loop.filtered_pv - loop.reference, 0
    u = -math.copysign(_authority(loop, loop.filtered_pv, loop.working_sp), error * loop.kp) if error else 0.0
    if loop.law == SWITCHING:
        u += _nominal(loop, loop.filtered_pv, loop.working_sp)
    return u + (loop.push - loop.demand) / loop.scale


@compiled
def _smoothed(loop: Mrac, y: float, r: float, error: float) -> tuple[float, float]:
    """The switching term, and the loop's crossover frequency inside the layer."""
    authority = _authority(loop, y, r)
    if authority == 0:
        return 0.0, 0.0
    speed = abs(loop.kp) * authority
    layer = max(loop.boundary, speed * (loop.error_filter + loop.period) / _CROSSOVER_SHARE)
    return -loop.direction * authority * clip(error / layer, -1.0, 1.0), speed / layer


@compiled
def _smoothed_move(loop: Mrac, dt: float) -> float:
    before = _smoothed(loop, loop.last_pv, loop.last_sp, loop.filtered_error)[0]
    loop.filtered_error += lag_weights(dt, loop.error_filter)[0] * (
        loop.filtered_pv - loop.reference - loop.filtered_error
    )
    term, crossover = _smoothed(loop, loop.filtered_pv, loop.working_sp, loop.filtered_error)
    move = (
        term - before + _nominal(loop, loop.filtered_pv, loop.working_sp) - _nominal(loop, loop.last_pv, loop.last_sp)
    )
    if term * loop.shortfall >= 0:  # The estimate stands still while it would push further into a limit.
        move += term * min(dt * min(loop.estimate_rate, _ESTIMATE_SHARE * crossover), 1.0)
    return move


def derive_bounds(values: Values, share: float, outflow: float = 0.0, load: float = 0.0) -> dict[str, float]:
    """The least bounds that cover θ* = [ap − am, km, a, −d]/kp, less its nominal part if the law has one.

    kp, ap and a may each be off by `share`; a by `outflow` more; and d may reach `load`.
    """

    def ideal(kp: float, ap: float, a: float, d: float) -> list[float]:
        return [(ap - values["am"]) / kp, values["km"] / kp, a / kp, -d / kp]

    nominal = [0.0] * 4 if values["law"] == PLAIN else ideal(values["kp"], values["ap"], values["a"], 0)
    spreads = {"kp": values["kp"] * share, "ap": values["ap"] * share, "a": values["a"] * share + outflow}
    extremes = [(values[name] - spread, values[name] + spread) for name, spread in spreads.items()]
    corners = [ideal(*corner) for corner in product(*extremes, (-load, load))]
    return {name: max(abs(corner[i] - nominal[i]) for corner in corners) for i, name in enumerate(Mrac.bounds)}
