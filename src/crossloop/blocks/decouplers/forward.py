"""The forward decouplers, u = limit(D·c): static, simplified, or a full matrix. `c` is what the laws put out.

Anti-windup goes back through the decoupler. Where D(0)·c would take an mv beyond a limit, that same loop's c has an
excess: the amount that brings the mv back to the limit. The terms are driven by c less its excess, so what an actuator
cannot do is not compensated for in the others, and the loop resets towards it as it would towards a limit of its own.
The other loops keep their integral action. Using the gains at rest keeps the terms' dead times out of all this.

A move by hand counts as the move of c that would bring it about at rest, so the other loops are shielded from it too.
"""

from crossloop.blocks.core.declaration import Array, compiled
from crossloop.blocks.core.quality import BAD
from crossloop.blocks.core.scalar import clip
from crossloop.blocks.core.term import FROM, STATIC_GAIN, TO, advance, feedthrough, free_response
from crossloop.blocks.core.window import Limit, apply_demand
from crossloop.blocks.decouplers.decoupler import (
    DecouplerBlock,
    Port,
    begin,
    first_term,
    ports_of,
    remember,
    solve,
    system_of,
    terms_of,
)


class Forward(DecouplerBlock):
    form = "simplified"

    def step(self, dt: float, memory: Array) -> None:
        begin(self, memory, dt)
        ports, n = ports_of(self, memory), int(self.loop_count)
        gains, system = system_of(self, memory, 0), system_of(self, memory, 1)
        terms = terms_of(self, memory)
        while len(terms):
            term, terms = first_term(terms)
            in_service = self.enabled or term[TO] == term[FROM]
            gains[int(term[TO]) * (n + 1) + int(term[FROM])] = term[STATIC_GAIN] if in_service else 0.0

        for i in range(n):
            _take_move(ports[i], gains[i * (n + 1) + i])
        _find_excesses(ports, gains, system)

        terms = terms_of(self, memory)
        while len(terms):
            term, terms = first_term(terms)
            source = ports[int(term[FROM])]
            if self.enabled or term[TO] == term[FROM]:
                ports[int(term[TO])].total += free_response(term) + feedthrough(term) * (source.moved - source.excess)
            advance(term, source.moved - source.excess)

        for i in range(n):
            _put_out(ports[i], gains[i * (n + 1) + i])


@compiled
def _take_move(port: Port, own_gain: float) -> None:
    if port.low < port.high:
        port.moved += port.demand - port.last_demand
    else:
        by_hand = 0.0 if port.quality == BAD else (port.mv - port.last_mv) / own_gain
        port.moved += by_hand - port.excess


@compiled
def _put_out(port: Port, own_gain: float) -> None:
    port.demand = port.origin + port.total
    apply_demand(port)
    if not port.low < port.high:
        port.origin = port.mv - port.total
    if port.side != Limit.NONE:
        port.limit = port.side
    held_by_rate_limit = clip(port.demand, port.mv_min, port.mv_max) - port.mv if port.low < port.high else 0.0
    port.demand = port.mv + port.excess + held_by_rate_limit / own_gain
    remember(port)


@compiled
def _find_excesses(ports: list[Port], gains: Array, system: Array) -> None:
    """Unless all fit, an mv is at a limit if, set free while the others stay as they are, it would pass it."""
    fit = _all_fit(ports, gains)
    for port in ports:
        if fit or not port.low < port.high:
            port.side = Limit.NONE
    if fit:
        return
    for _ in range(len(ports)):
        settled = True
        for i in range(len(ports)):
            port = ports[i]
            if port.low < port.high:
                before, port.side = port.side, Limit.NONE
                _solve_excesses(ports, gains, system)
                at_rest = _at_rest(ports, gains, i)
                port.side = Limit.HIGH if at_rest > port.mv_max else Limit.LOW if at_rest < port.mv_min else Limit.NONE
                settled = settled and port.side == before
        if settled:
            break
    _solve_excesses(ports, gains, system)


@compiled
def _all_fit(ports: list[Port], gains: Array) -> bool:
    for port in ports:
        port.excess = 0
    for i in range(len(ports)):
        if ports[i].low < ports[i].high and not ports[i].mv_min <= _at_rest(ports, gains, i) <= ports[i].mv_max:
            return False
    return True


@compiled
def _at_rest(ports: list[Port], gains: Array, i: int) -> float:
    mv = ports[i].origin
    for j in range(len(ports)):
        mv += gains[i * (len(ports) + 1) + j] * (ports[j].moved - ports[j].excess)
    return mv


@compiled
def _solve_excesses(ports: list[Port], gains: Array, system: Array) -> None:
    n = len(ports)
    for port in ports:
        port.excess = 0
    for i in range(n):
        port, row = ports[i], i * (n + 1)
        for j in range(n):
            system[row + j] = gains[row + j] if port.side != Limit.NONE else 1.0 if i == j else 0.0
        limit = port.mv_max if port.side == Limit.HIGH else port.mv_min
        system[row + n] = _at_rest(ports, gains, i) - limit if port.side != Limit.NONE else 0.0
    if solve(system, n):
        for i in range(n):
            ports[i].excess = system[i * (n + 1) + n]
