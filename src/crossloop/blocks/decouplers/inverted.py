"""The inverted decoupler of Shinskey and Wade: ui = limit(ci + Σ dij·uj), driven by the applied outputs.

Each loop then sees only its own direct path, also while another is in manual or saturated. Terms without dead time tie
this scan's outputs to each other, and that algebraic loop is solved here, limits included, by Murty's rule: guess which
outputs stand at a limit, solve for the others, and correct the first guess that the solution contradicts. That ends,
at the only solution, whenever every principal minor of I − D(∞) is positive, which is checked when the project loads.
"""

from crossloop.blocks.core.declaration import Array, compiled
from crossloop.blocks.core.quality import BAD
from crossloop.blocks.core.term import FROM, TO, advance, feedthrough, free_response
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

_MAX_GUESSES = 256


class Inverted(DecouplerBlock):
    form = "inverted"

    def step(self, dt: float, memory: Array) -> None:
        begin(self, memory, dt)
        ports, n = ports_of(self, memory), int(self.loop_count)
        coupling, system = system_of(self, memory, 0), system_of(self, memory, 1)
        for i in range(len(coupling)):
            coupling[i] = 0
        terms = terms_of(self, memory)
        while len(terms) and self.enabled:
            term, terms = first_term(terms)
            to, source = int(term[TO]), int(term[FROM])
            coupling[to * (n + 1) + source] = feedthrough(term)
            ports[to].total += free_response(term) + feedthrough(term) * ports[source].moved

        _solve_moves(ports, coupling, system)
        for i in range(n):
            port = ports[i]
            push = _push(ports, coupling, system, i)
            port.demand += push - port.push
            port.push = push
            apply_demand(port)
            if port.quality != BAD:
                port.moved += port.mv - port.last_mv
            remember(port)

        terms = terms_of(self, memory)
        while len(terms):
            term, terms = first_term(terms)
            advance(term, ports[int(term[FROM])].moved)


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
        port.side = Limit.NONE if port.low < port.high else Limit.LOW
    for _ in range(_MAX_GUESSES):
        for i in range(n):
            port, row = ports[i], i * (n + 1)
            for j in range(n):
                system[row + j] = 1.0 if i == j else -coupling[row + j] if port.side == Limit.NONE else 0.0
            free = port.demand + port.total - port.push
            target = free if port.side == Limit.NONE else port.high if port.side == Limit.HIGH else port.low
            system[row + n] = 0.0 if port.quality == BAD else target - port.last_mv
        solve(system, n)
        if not _correct_guess(ports, coupling, system):
            return


@compiled
def _correct_guess(ports: list[Port], coupling: Array, system: Array) -> bool:
    for i in range(len(ports)):
        port = ports[i]
        demand = port.demand + _push(ports, coupling, system, i) - port.push
        side = Limit.HIGH if demand > port.high else Limit.LOW if demand < port.low else Limit.NONE
        if port.low < port.high and side != port.side:
            port.side = side if port.side == Limit.NONE else Limit.NONE
            return True
    return False
