"""Experiments and trials as operations of the control socket. Each runs on the thread of its connection.

An experiment belongs to the connection that began it, and ends with it. A trial does not: once a tuning is in service,
the controller's own process watches it and reverts it, whatever becomes of the caller.
"""

import logging
import threading
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from typing import TYPE_CHECKING, Any

from crossloop.errors import InputError, Refused
from crossloop.runtime.control.server import Operation
from crossloop.runtime.experiment.hold import LEASE, RELEASED, Bounds, Experiment
from crossloop.runtime.experiment.patterns import PATTERNS
from crossloop.runtime.experiment.reservation import Reservation, reservations
from crossloop.runtime.experiment.trial import Terms, Trial, keeping_modes

if TYPE_CHECKING:
    from crossloop.runtime.control.service import Service

log = logging.getLogger("crossloop.runtime")

Tuning = Mapping[str, Any]
"""`decouplers`, `model` and `settings`, as the operation `retune` takes them."""

_REVERT_TRIES, _REVERT_PAUSE = 50, 0.2
"""Another online change may be in progress just then."""


def operations(service: "Service") -> dict[str, Operation]:
    experiments = _ExperimentService(service)
    own = (
        experiments.begin,
        experiments.hold,
        experiments.play,
        experiments.poll,
        experiments.release,
        experiments.finish,
        experiments.trial,
        experiments.restore,
        experiments.abort,
    )
    return {f"experiment_{operation.__name__}": operation for operation in own} | {"experiments": experiments.running}


class _ExperimentService:
    def __init__(self, service: "Service") -> None:
        self._service, self._controller, self._in_scan = service, service.scan.controller, service.scan.between_scans
        self._reservations: dict[ExitStack, Any] = {}

    def running(self, session: ExitStack) -> list[dict[str, Any]]:
        return [{**reservation.about, "loops": reservation.loops} for reservation in reservations(self._controller)]

    def begin(self, session: ExitStack, loops: Sequence[str], about: dict[str, Any], timeout: float) -> None:
        experiment = self._in_scan(lambda: Experiment(self._controller, loops, about, timeout))
        experiment.lease = self._service.clock.now() + LEASE
        self._adopt(session, experiment)
        session.callback(self._abandon, experiment)
        self._audit(about, "idle", about["procedure"])

    def hold(self, session: ExitStack, bounds: Sequence[Sequence[float]]) -> None:
        self._in_scan(lambda: self._reservations[session].hold(Bounds(*bounds)))

    def play(self, session: ExitStack, kind: str, pattern: Mapping[str, Any]) -> None:
        self._in_scan(lambda: self._reservations[session].play(PATTERNS[kind](**pattern)))

    def poll(self, session: ExitStack, progress: Mapping[str, Any], samples: bool) -> dict[str, Any]:
        """Renew the lease, and say how things stand."""
        reservation = self._reservations[session]
        reservation.about = reservation.about | dict(progress)
        if isinstance(reservation, Trial):
            busy = reservation in self._controller.hooks
            return {
                "busy": busy,
                "ended": reservation.ended,
                "remark": reservation.remark,
                "elapsed": reservation.elapsed,
            }
        reservation.lease = self._service.clock.now() + LEASE
        state = {"busy": reservation.playing, "released": reservation.stage == RELEASED, "ended": reservation.ended}
        return state | {
            "notes": {} if state["busy"] else reservation.notes,
            "rows": reservation.drain() if samples else [],
        }

    def release(self, session: ExitStack, reason: str | None) -> None:
        reservation = self._reservations[session]
        self._in_scan(lambda: reservation.end(reason) if reason else reservation.release())

    def finish(self, session: ExitStack, outcome: str) -> None:
        experiment = self._reservations.pop(session)
        self._in_scan(experiment.leave)
        self._audit(experiment.about, experiment.about["procedure"], outcome)

    def abort(self, session: ExitStack, name: str | None, user: str, way: str) -> list[str]:
        chosen = [
            reservation
            for reservation in reservations(self._controller)
            if name in (None, reservation.about["name"], *reservation.loops)
        ]
        if not chosen:
            raise Refused("no experiment is running" + (f" on '{name}'" if name else ""))
        for reservation in chosen:
            self._in_scan(lambda reservation=reservation: reservation.end(f"{user} aborted it ({way})"))  # type: ignore[misc]
        return [reservation.about["name"] for reservation in chosen]

    def trial(
        self,
        session: ExitStack,
        loops: Sequence[str],
        about: dict[str, Any],
        terms: list[Any],
        new: Tuning,
        old: Tuning,
    ) -> list[str]:
        """Put `new` into service and watch it. Gives warnings."""
        trial = self._in_scan(lambda: Trial(self._controller, loops, about, Terms(*terms)))
        try:
            warnings = self._retune(new, about["user"], about["way"])
        except BaseException:
            self._in_scan(trial.leave)
            raise
        self._adopt(session, trial)
        threading.Thread(target=self._judge, args=(trial, old), name="trial", daemon=True).start()
        return warnings

    def restore(self, session: ExitStack, loops: Sequence[str], about: dict[str, Any], old: Tuning) -> list[str]:
        claim = self._in_scan(lambda: Reservation(self._controller, loops, about))
        try:
            return self._retune(old, about["user"], about["way"])
        finally:
            self._in_scan(claim.leave)

    def _adopt(self, session: ExitStack, reservation: Reservation) -> None:
        self._reservations[session] = reservation
        session.callback(self._reservations.pop, session, None)

    def _abandon(self, experiment: Experiment) -> None:
        """Should the scan not answer just now, the lease ends it."""
        if experiment in self._reservations.values():
            reason = "the process that started it has ended"
            with suppress(Refused):
                self._in_scan(lambda: experiment.end(reason))
                self._in_scan(experiment.leave)
            self._audit(experiment.about, experiment.about["procedure"], f"aborted: {experiment.ended or reason}")

    def _judge(self, trial: Trial, old: Tuning) -> None:
        with suppress(Refused):
            self._in_scan(trial.begin)
            trial.over.wait()
        if trial.ended or not trial.over.is_set():
            trial.end("the scan did not answer")
            log.warning("the new tuning of %s is reverted: %s", trial.about["name"], trial.ended)
            self._revert(trial, old)
        while trial in self._controller.hooks:
            with suppress(Refused):
                self._in_scan(trial.leave)

    def _revert(self, trial: Trial, old: Tuning) -> None:
        for _ in range(_REVERT_TRIES):
            try:
                self._retune(old, trial.about["user"], "trial")
            except (InputError, Refused) as error:
                failure = f"the new tuning is STILL IN SERVICE, although {trial.ended}: {error}"
                self._service.clock.sleep(_REVERT_PAUSE)
            else:
                return
        trial.ended, trial.remark = None, failure
        log.error("%s", failure)

    def _retune(self, tuning: Tuning, user: str, way: str) -> list[str]:
        settings = keeping_modes(self._controller, tuning["settings"])
        done = self._service.retune(ExitStack(), tuning["decouplers"], tuning["model"], settings, user, way)
        return list(done["warnings"])

    def _audit(self, about: Mapping[str, Any], old: str, new: str) -> None:
        self._service.audit.record(about["user"], about["way"], {f"tuning.{about['name']}": {"old": old, "new": new}})
