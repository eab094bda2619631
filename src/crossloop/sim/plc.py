"""The simulated PLC: it runs the block that `export plc` prints, with a model of FB41. The permit starts on."""

from collections.abc import Mapping

from crossloop.config.project import Project
from crossloop.plc.python import instantiate
from crossloop.plc.watchdog import watchdog
from crossloop.sim.rig import Rig

_ROUNDING = 1e-10
"""The cycle is shortened by this share, so that rounding cannot take a sum of cycles past an equal timeout."""


def install_plc(project: Project, rig: Rig) -> None:
    """Give the rig the PLC program that the project's handshake expects, if it has one."""
    if project.handshake:
        rig.program = Plc(project, rig)


class Plc:
    def __init__(self, project: Project, rig: Rig) -> None:
        assert project.handshake
        self._applied, self._device = project.handshake.applied, project.tags[project.handshake.heartbeat].device
        self._cycle_ms, self._starting = 1000 * rig.dt * (1 - _ROUNDING), True
        self._block = instantiate(watchdog(project, self._cycle_ms), {"CONT_C": _Fb41})
        rig.tags |= {applied: rig.tags[name] for name, applied in self._applied.items()}
        rig.tags[project.handshake.permit] = 1.0

    def cycle(self, rig: Rig) -> Mapping[str, float]:
        tags, halted = rig.tags, self._device in rig.halted
        if not halted:
            self._block(tags, COM_RST=self._starting, MAN_ON=False, CYCLE=self._cycle_ms)
        self._starting = halted
        return {name: tags[applied] for name, applied in self._applied.items()}


class _Fb41:
    """CONT_C as the watchdog uses it: P_SEL is on, DEADB_W is zero, and I_ITL_ON is set together with MAN_ON."""

    lmn = _integral = _demand = _last_action = _lagged_action = 0.0

    def call(
        self, *, man_on: bool, p_sel: bool, i_sel: bool, i_itl_on: bool, d_sel: bool, cycle: float,
        sp_int: float, pv_in: float, man: float, gain: float, ti: float, td: float, tm_lag: float,
        deadb_w: float, lmn_hlm: float, lmn_llm: float, i_itlval: float = 0.0, disv: float = 0.0,
    ) -> None:  # fmt: skip
        action, derivative = gain * (sp_int - pv_in), 0.0
        if man_on:
            self._integral, self._lagged_action = i_itlval, action
        elif i_sel:
            move = (action + self._last_action) / 2 * cycle / max(ti, cycle / 2)
            winding_up = self._demand >= lmn_hlm if move > 0 else self._demand <= lmn_llm
            self._integral += 0.0 if winding_up else move
        if d_sel:
            rate = (action - self._lagged_action) / (max(tm_lag, cycle / 2) + cycle / 2)
            derivative = rate * max(td, cycle)
            self._lagged_action += rate * cycle
        self._last_action = action
        self._demand = demand = man if man_on else action + self._integral + derivative + disv
        self.lmn = lmn_llm if demand < lmn_llm else lmn_hlm if demand > lmn_hlm else demand
