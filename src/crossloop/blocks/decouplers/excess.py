"""How much of each law's move a forward decoupler must leave out, so that at rest no mv passes a limit.

`gains` is D(0), and `system` is space to solve in. Both are laid out as `decoupler.system_of` says.
"""

from crossloop.blocks.core.declaration import Array, compiled
from crossloop.blocks.core.window import Limit
from crossloop.blocks.decouplers.decoupler import Port, is_open, solve


@compiled
def reach(port: Port) -> tuple[float, float]:
    """The mv's limits, widened while it is on its way back into them."""
    return min(port.mv_min, port.low), max(port.mv_max, port.high)


@compiled
def find_excesses(ports: list[Port], gains: Array, system: Array) -> None:
    """Unless all fit, an mv is at a limit if, set free while the others stay as they are, it would pass it."""
    fit = _all_fit(ports, gains)
    for port in ports:
        if fit or not is_open(port):
            port.side = Limit.NONE
    if fit:
        return
    for _ in range(len(ports)):
        settled = True
        for i in range(len(ports)):
            port = ports[i]
            if is_open(port):
                before, port.side = port.side, Limit.NONE
                _solve_excesses(ports, gains, system)
                at_rest, (low, high) = _at_rest(ports, gains, i), reach(port)
                port.side = Limit.HIGH if at_rest > high else Limit.LOW if at_rest < low else Limit.NONE
                settled = settled and port.side == before
        if settled:
            break
    _solve_excesses(ports, gains, system)


@compiled
def _all_fit(ports: list[Port], gains: Array) -> bool:
    for port in ports:
        port.excess = 0
    for i in range(len(ports)):
        low, high = reach(ports[i])
        if is_open(ports[i]) and not low <= _at_rest(ports, gains, i) <= high:
            return False
    return True


@compiled
def _at_rest(ports: list[Port], gains: Array, i: int) -> float:
    mv = ports[i].settled
    for j in range(len(ports)):
        mv += gains[i * (len(ports) + 1) + j] * (ports[j].move - ports[j].excess)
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
        limit = reach(port)[1] if port.side == Limit.HIGH else reach(port)[0]
        system[row + n] = _at_rest(ports, gains, i) - limit if port.side != Limit.NONE else 0.0
    if solve(system, n):
        for i in range(n):
            ports[i].excess = system[i * (n + 1) + n]
