"""The forward decouplers, u = limit(D·c): static, simplified, or a full matrix. `c` is what the laws put out.

Anti-windup goes back through the decoupler. Where D(0)·c would take an mv beyond a limit, that same loop's c has an
excess: the amount that brings the mv back to the limit. The terms are driven by c less its excess, so what an actuator
cannot do is not compensated for in the others, and the loop resets towards it as it would towards a limit of its own.
The other loops keep their integral action. Using the gains at rest keeps the terms' dead times out of all this.

A move by hand counts as the move of c that would bring it about at rest, so the other loops are shielded from it too.
So does the move of an actuator that a selector or the device keeps from following its mv, whose own c then reaches no
other mv. Neither kind of move goes through the term from the mv to itself.

During a pause the terms go on. What they put out meanwhile, and a write that was lost, have been through the terms
already, so they are ramped in here and not by the loop. The loop's `withheld` keeps only what belongs to c.
"""

import math

from crossloop.blocks.core.backcalc import Backcalc
from crossloop.blocks.core.declaration import Array, compiled
from crossloop.blocks.core.quality import GOOD
from crossloop.blocks.core.scalar import clip, missed_scans
from crossloop.blocks.core.term import (
    FROM,
    STATIC_GAIN,
    TO,
    advance,
    amend,
    catch_up,
    feedthrough,
    free_response,
    last_input,
    rest,
)
from crossloop.blocks.core.window import Limit, apply_demand
from crossloop.blocks.decouplers.decoupler import (
    DecouplerBlock,
    Port,
    first_term,
    is_idle,
    is_open,
    is_stale,
    ports_of,
    remember,
    system_of,
    terms_of,
)
from crossloop.blocks.decouplers.excess import find_excesses, reach
from crossloop.blocks.laws.transfer_ramp import ramp_step, transfer_time


class Forward(DecouplerBlock):
    form = "simplified"

    def step(self, dt: float, memory: Array) -> None:
        ports, n = ports_of(self, memory), int(self.loop_count)
        gains, system = system_of(self, memory, 0), system_of(self, memory, 1)
        _find_gains(self, ports, terms_of(self, memory), gains)
        for i in range(n):
            _take_move(self, ports[i], gains[i * (n + 1) + i])
        _bring_up_to_date(self, ports, terms_of(self, memory), missed_scans(dt, self.period))
        find_excesses(ports, gains, system)
        _run_terms(self, ports, terms_of(self, memory))
        for i in range(n):
            _put_out(self, ports[i], gains[i * (n + 1) + i], dt)
        self.is_initialised, self.engaged, self.quality = 1, self.enabled, GOOD


@compiled
def _is_passed_over(port: Port) -> bool:
    """Whether the actuator stands elsewhere than the mv. A reconnect does not change that."""
    unchanged = port.downstream_state >= Backcalc.OPEN and port.passed_over == 1
    return unchanged or port.downstream_state == Backcalc.LIMITED


@compiled
def _passes_on(decoupler: Forward, term: Array, source: Port) -> bool:
    """Whether the term takes its source's move in this scan."""
    return bool(term[TO] == term[FROM] or (decoupler.enabled and not _is_passed_over(source)))


@compiled
def _find_gains(decoupler: Forward, ports: list[Port], terms: Array, gains: Array) -> None:
    while len(terms):
        term, terms = first_term(terms)
        to, source = int(term[TO]), int(term[FROM])
        gains[to * (len(ports) + 1) + source] = term[STATIC_GAIN] if _passes_on(decoupler, term, ports[source]) else 0.0


@compiled
def _take_move(decoupler: Forward, port: Port, own_gain: float) -> None:
    """Set the move that c would make without limits, and the correction for what the actuator has really done."""
    if not decoupler.is_initialised:
        port.was_idle = 1
    if not math.isfinite(port.last_mv):
        port.last_mv, port.last_demand = port.mv, port.demand
    position = port.position
    if port.downstream_state != Backcalc.UNKNOWN:
        position = port.downstream if _is_passed_over(port) else port.last_mv + port.in_transit
    correction = (position - port.position) / own_gain
    port.correction = correction if math.isfinite(correction) and not is_stale(port) else 0.0
    port.position = position

    if decoupler.engaged != decoupler.enabled and port.excess and port.mv_min < port.last_mv < port.mv_max:
        # The terms that were to take the mv to its limit are dropped, and the excess would step in for them.
        port.pending, port.pending_time = port.pending + port.excess, transfer_time(decoupler)
        port.excess = 0
    if is_open(port):
        port.move = port.excess + port.demand - port.last_demand
    elif is_idle(port):
        by_hand = (port.mv - port.last_mv) / own_gain
        port.move = by_hand if math.isfinite(by_hand) and not is_stale(port) else 0.0
    else:
        port.withheld += port.excess - (port.last_demand - port.mv)
        port.move = 0


@compiled
def _bring_up_to_date(decoupler: Forward, ports: list[Port], terms: Array, missed: int) -> None:
    """Correct the terms' last input, make up for missed scans, and put at rest those that must not act."""
    in_service = decoupler.engaged and decoupler.enabled
    for port in ports:
        if port.was_idle:
            port.origin = port.last_mv
        elif not in_service:
            port.origin += port.push
        port.settled = port.origin
    while len(terms):
        term, terms = first_term(terms)
        to, crosses = ports[int(term[TO])], term[TO] != term[FROM]
        if to.was_idle or (crosses and not in_service):
            rest(term)
            continue
        if crosses:
            amend(term, ports[int(term[FROM])].correction)
        catch_up(term, missed)
        to.settled += term[STATIC_GAIN] * last_input(term)


@compiled
def _run_terms(decoupler: Forward, ports: list[Port], terms: Array) -> None:
    for port in ports:
        port.total = port.push = 0
    while len(terms):
        term, terms = first_term(terms)
        to, source = ports[int(term[TO])], ports[int(term[FROM])]
        value = last_input(term) + (source.move - source.excess if _passes_on(decoupler, term, source) else 0.0)
        output = free_response(term) + feedthrough(term) * value
        advance(term, value)
        to.total += output
        if term[TO] == term[FROM]:
            to.in_transit = term[STATIC_GAIN] * value - output
        else:
            to.push += output


@compiled
def _put_out(decoupler: Forward, port: Port, own_gain: float, dt: float) -> None:
    wanted, held_by_rate_limit = port.origin + port.total, 0.0
    low, high = reach(port)
    if is_open(port):
        port.backlog, port.backlog_time = ramp_step(port.backlog, port.backlog_time, dt, decoupler.period)
        port.demand = wanted - port.backlog
        apply_demand(port)
        held_by_rate_limit = clip(port.demand, low, high) - port.mv
    elif is_idle(port):
        port.backlog = port.backlog_time = port.in_transit = 0
    else:
        port.backlog = 0.0 if clip(wanted, low, high) == port.mv else wanted - port.mv
        port.backlog_time = min(port.paused_for, transfer_time(decoupler))
    if port.side != Limit.NONE:
        port.limit = port.side
    port.demand = port.mv + port.excess + held_by_rate_limit / own_gain
    port.passed_over = 1 if _is_passed_over(port) else 0
    if not port.passed_over:
        port.position = port.mv + port.in_transit
    remember(port)
