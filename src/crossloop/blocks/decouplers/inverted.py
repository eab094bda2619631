"""The inverted decoupler of Shinskey and Wade: ui = limit(ci + Σ dij·uj), driven by the applied outputs.

Each loop then sees only its own direct path, also while another is in manual or saturated. Terms without dead time tie
this scan's outputs to each other, and that algebraic loop is solved here, limits included, by Murty's rule: guess which
outputs stand at a limit, solve for the others, and correct the first guess that the solution contradicts. That ends,
at the only solution, whenever every principal minor of I − D(∞) is positive, which is checked when the project loads.

What a selector or a device lets through, and what a position feedback measures, is known only in the next scan. Until
then an mv that was followed is taken to be followed again, and any other actuator to stay where it is. The terms' last
input is then corrected, so only a term's direct feedthrough ever acts on the guess.
"""

import math

from crossloop.blocks.core.backcalc import Backcalc
from crossloop.blocks.core.declaration import Array, compiled
from crossloop.blocks.core.quality import BAD, GOOD
from crossloop.blocks.core.scalar import MAX_MISSED_SCANS, missed_scans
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
    is_open,
    is_stale,
    ports_of,
    remember,
    solve,
    system_of,
    terms_of,
)

_MAX_GUESSES = 256


class Inverted(DecouplerBlock):
    form = "inverted"
    uses_feedback = True

    def step(self, dt: float, memory: Array) -> None:
        ports, n = ports_of(self, memory), int(self.loop_count)
        coupling, system = system_of(self, memory, 0), system_of(self, memory, 1)
        self.quality = GOOD
        self.scans_behind = min(self.scans_behind + missed_scans(dt, self.period), MAX_MISSED_SCANS)
        if _all_lost(ports):  # The last write may be lost too, so the terms wait to hear what was applied.
            self.scans_behind += 1
            for port in ports:
                remember(port)
            return
        for i in range(n):
            _read_position(ports[i], self.feedback[i] if self.feedback_quality[i] != BAD else math.nan)
        _bring_up_to_date(self, ports, terms_of(self, memory))
        _add_up(self, ports, terms_of(self, memory), coupling)

        _solve_moves(ports, coupling, system)
        for i in range(n):
            _put_out(ports[i], _push(ports, coupling, system, i))

        terms = terms_of(self, memory)
        while len(terms) and self.enabled:
            term, terms = first_term(terms)
            advance(term, last_input(term) + ports[int(term[FROM])].move)


@compiled
def _all_lost(ports: list[Port]) -> bool:
    lost = True
    for port in ports:
        lost = lost and port.downstream_state == Backcalc.UNKNOWN
    return lost


@compiled
def _read_position(port: Port, feedback: float) -> None:
    """Learn what the actuator did in the last scan."""
    position = port.position
    if port.downstream_state == Backcalc.FOLLOWING:
        position = port.last_mv
    elif port.downstream_state != Backcalc.UNKNOWN:
        position = port.downstream
    moved = port.feedback_scale * (feedback - port.last_feedback)
    if not math.isfinite(moved):
        moved = port.move + position - port.position
    port.correction = moved - port.move if math.isfinite(moved) and not is_stale(port) else 0.0
    port.position, port.last_feedback = position, feedback


@compiled
def _is_followed(port: Port) -> bool:
    """Whether this scan's mv drives the terms at once."""
    measured = math.isfinite(port.last_feedback)
    return port.downstream_state == Backcalc.FOLLOWING and not measured and math.isfinite(port.mv - port.position)


@compiled
def _bring_up_to_date(decoupler: Inverted, ports: list[Port], terms: Array) -> None:
    """Correct the terms' last input, make up for missed scans, and put at rest those that must not act."""
    afresh = not (decoupler.is_initialised and decoupler.engaged and decoupler.enabled)
    while len(terms):
        term, terms = first_term(terms)
        to = ports[int(term[TO])]
        if afresh:
            rest(term)
            continue
        amend(term, ports[int(term[FROM])].correction)
        catch_up(term, int(decoupler.scans_behind))
        if to.was_idle:  # A switching law has no integral, so it needs the push as it would be at rest.
            to.origin += term[STATIC_GAIN] * last_input(term)
            rest(term)
    for port in ports:
        if afresh:
            port.origin = port.push
        elif port.was_idle:
            port.push = port.origin
    decoupler.is_initialised, decoupler.engaged, decoupler.scans_behind = 1, decoupler.enabled, 0


@compiled
def _add_up(decoupler: Inverted, ports: list[Port], terms: Array, coupling: Array) -> None:
    """Each port's total if nothing moved in this scan, and in `coupling` what a move would add to it."""
    for i in range(len(coupling)):
        coupling[i] = 0
    for port in ports:
        port.total = port.origin
    while len(terms) and decoupler.enabled:
        term, terms = first_term(terms)
        to, source = int(term[TO]), int(term[FROM])
        coupling[to * (len(ports) + 1) + source] = feedthrough(term) if _is_followed(ports[source]) else 0.0
        ports[to].total += free_response(term) + feedthrough(term) * last_input(term)


@compiled
def _put_out(port: Port, push: float) -> None:
    port.demand += push - port.push
    port.push = push
    apply_demand(port)
    port.move = port.mv - port.position if _is_followed(port) else 0.0
    port.position += port.move
    remember(port)


@compiled
def _push(ports: list[Port], coupling: Array, system: Array, i: int) -> float:
    """Σ dij·uj, for the moves that `system` holds as its solution."""
    n = len(ports)
    total = ports[i].total
    for j in range(n):
        total += coupling[i * (n + 1) + j] * system[j * (n + 1) + n]
    return total


@compiled
def _solve_moves(ports: list[Port], coupling: Array, system: Array) -> None:
    """Leave each mv's move in this scan in the last column of `system`."""
    n = len(ports)
    for port in ports:
        port.side = Limit.NONE if is_open(port) else Limit.LOW
    for _ in range(_MAX_GUESSES):
        for i in range(n):
            port, row = ports[i], i * (n + 1)
            for j in range(n):
                system[row + j] = 1.0 if i == j else -coupling[row + j] if port.side == Limit.NONE else 0.0
            free = port.demand + port.total - port.push
            target = free if port.side == Limit.NONE else port.high if port.side == Limit.HIGH else port.low
            system[row + n] = target - port.position if _is_followed(port) else 0.0
        solve(system, n)
        if not _correct_guess(ports, coupling, system):
            return


@compiled
def _correct_guess(ports: list[Port], coupling: Array, system: Array) -> bool:
    for i in range(len(ports)):
        port = ports[i]
        demand = port.demand + _push(ports, coupling, system, i) - port.push
        side = Limit.HIGH if demand > port.high else Limit.LOW if demand < port.low else Limit.NONE
        if is_open(port) and side != port.side:
            port.side = side if port.side == Limit.NONE else Limit.NONE
            return True
    return False
