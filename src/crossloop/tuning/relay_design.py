"""`tune relay`: from a relay test to new PIDs and their decoupler."""

from crossloop.design import Identification, NoAnswer
from crossloop.tuning import relay
from crossloop.tuning.procedure import Measurement, Procedure
from crossloop.tuning.proposal import DOUBT, Judge, Proposal, improvement
from crossloop.tuning.request import Request
from crossloop.tuning.run import Aborted, Run, Script

_WORTH_IT = 0.95
"""A new controller has to bring the merit down to this share."""


def _measure(run: Run, request: Request) -> Script[Measurement]:
    found, cycles = yield from relay.relay_test(run)
    return Measurement(found, cycles, lambda: propose_from_relay(run, found, request))


def propose_from_relay(run: Run, found: Identification, request: Request) -> Proposal:
    judge, group = Judge(run, found, request), run.group
    structure = request.structure if len(group.tuned) > 1 else "none"
    try:
        best = judge.design(structure)
        if not judge.can_run(best.controller.decoupler):
            best = judge.design("simplified")
    except NoAnswer as refusal:
        raise Aborted(f"no controller can be designed for the measured plant: {refusal}") from None
    new, old = judge.close(best.controller), judge.old
    if judge.in_doubt(new):
        raise Aborted(f"a controller was designed, but {DOUBT}")
    warnings = list(best.warnings)
    if not group.whole:
        warnings.append(f"the other loops of '{group.decoupler}' were held; tune it whole to allow for their answer")
    if judge.against_old(new) > _WORTH_IT:
        return Proposal(old, None, "on the measured plant, no design is clearly better than the present controller")
    return Proposal(old, new, improvement(judge, new), warnings)


RELAY = Procedure(_measure, lambda group, request: (relay.forecast(group), False))
