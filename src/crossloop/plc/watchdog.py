"""The function block that is the PLC's half of the handshake. `sim/plc.py` does the same in Python."""

from crossloop.blocks.io.handshake import COUNTER_WRAP
from crossloop.config.project import Project
from crossloop.config.tags import Tag
from crossloop.plc.fb41 import ContC, Span
from crossloop.plc.frame import Output, handed_outputs, measuring_range, widened
from crossloop.plc.stl import Code, constant, number, numbers

_PERCENT = (0.0, 100.0)
_CONT_C_ORDER = (
    *("MAN_ON", "P_SEL", "I_SEL", "I_ITL_ON", "D_SEL", "CYCLE", "SP_INT", "PV_IN", "MAN", "GAIN", "TI", "TD", "TM_LAG"),
    *("DEADB_W", "LMN_HLM", "LMN_LLM", "I_ITLVAL", "DISV", "LMN"),
)
_INTERFACE = """\
VAR_INPUT
  COM_RST : BOOL ;  //TRUE in the call from OB100
  MAN_ON : BOOL ;  //TRUE leaves the applied outputs to your own program
  CYCLE : TIME := {cycle};  //The time between two calls
END_VAR
VAR
  still : TIME := {timeout};  //For how long the heartbeat has stood still
  last_beat : DINT ;
  last_request : BOOL := TRUE;
  remote : BOOL ;  //The outputs of the controller are being applied
{pids}END_VAR
VAR_TEMP
  longest : DINT ;
  reading : REAL ;
  pv_percent : REAL ;
  mv_percent : REAL ;
  result : REAL ;
  healthy : BOOL ;
  request : BOOL ;
  tracking : BOOL ;
  by_hand : BOOL ;
END_VAR"""
_PID_DATA = """\
  was_tracking{0} : BOOL := TRUE;
  set_point{0} : REAL ;  //In percent. It may be changed while the PLC has control
  start{0} : REAL ;  //The output from which the PID set out, in percent
  pid{0} : FB 41;
"""


class Watchdog:
    def __init__(self, project: Project, german: bool) -> None:
        assert project.handshake
        self._tags, self._code, self._outputs = project.tags, Code(german), handed_outputs(project)
        self._signals = {role: project.tags[name] for role, name in project.handshake.signals().items()}
        self._timeout = constant(timeout_ms(project))

    def source(self, fb: int, cycle: int) -> list[str]:
        """`cycle` is in ms."""
        self._count_alive()
        self._watch_heartbeat()
        self._check_outputs()
        self._decide()
        for index, output in enumerate(self._outputs, start=1):
            self._apply(output)
            if output.pid and output.pv:
                self._fall_back_on_pid(output, output.pid, self._tags[output.pv], index)
        self._code.network("Set ENO")
        self._code.add("SET", "SAVE")
        pids = "".join(_PID_DATA.format(index) for index, out in enumerate(self._outputs, start=1) if out.pid)
        interface = _INTERFACE.format(cycle=constant(cycle), timeout=self._timeout, pids=pids).splitlines()
        head = [f"FUNCTION_BLOCK FB {fb}", "TITLE =Handshake with crossloop", "VERSION : 1.0", ""]
        return [*head, *interface, "BEGIN", *self._code.lines, "END_FUNCTION_BLOCK"]

    def _count_alive(self) -> None:
        code = self._code
        alive = code.operand(self._signals["alive"])
        code.network("Alive counter", "A CPU in STOP still answers. Only this counter shows that its program runs.")
        code.add(f"L {alive}", "L 1", "+D", f"AD DW#16#{COUNTER_WRAP - 1:X}", f"T {alive}")

    def _watch_heartbeat(self) -> None:
        code, heartbeat = self._code, self._code.operand(self._signals["heartbeat"])
        running, moved, timed = code.label(), code.label(), code.label()
        code.network("Restart", "What the data blocks hold after a STOP is old, so the heartbeat counts as lost.")
        code.add("A #COM_RST", f"JCN {running}", f"L {heartbeat}", "T #last_beat", f"L {self._timeout}", "T #still")
        code.mark(running)
        code.network(
            "Heartbeat",
            "The last beat came up to a cycle before it was seen, and the next chance to shed is a cycle away.",
            "One beat after a silence is not enough, since it may have been held up on its way.",
        )
        code.add(f"L {self._timeout}", "L #CYCLE", "-D", "L #CYCLE", "-D", "T #longest")
        code.add("L #still", "L #longest", "<=D", "= #healthy")
        code.add("L #last_beat", f"L {heartbeat}", "T #last_beat", "<>D", f"JC {moved}")
        code.add("A #healthy", f"JCN {timed}", "L #still", "L #CYCLE", "+D", "T #still", f"JU {timed}")
        code.mark(moved)
        code.add("L T#0MS", "T #still")
        code.mark(timed)
        code.add("L #still", "L #longest", ">D", "R #healthy")

    def _check_outputs(self) -> None:
        code = self._code
        code.network("Outputs", "One that is out of its range, or is not a number, sheds them all.")
        for output in self._outputs:
            tag = self._tags[output.name]
            if tag.type != "bool":
                code.load_real(tag)
                code.add("T #reading", "A #healthy")
                self._require_within(widened(numbers(tag, output.limits)))
                code.add("= #healthy")

    def _require_within(self, limits: Span) -> None:
        self._code.compare("#reading", ">=R", constant(float(min(limits))))
        self._code.compare("#reading", "<=R", constant(float(max(limits))))

    def _decide(self) -> None:
        code = self._code
        code.network("Who has control", "It is handed over only on a rising edge of the request.")
        code.require(self._signals["request"])
        code.add("= #request", "A #healthy", "AN #MAN_ON", "A #request")
        code.require(self._signals["permit"])
        code.add("A(", "ON #last_request", "O #remote", ")", "= #remote", "A #request", "= #last_request")
        code.assign(self._signals["remote"], "#remote")

    def _apply(self, output: Output) -> None:
        code, tag, applied = self._code, self._tags[output.name], self._tags[output.applied]
        local, done = code.label(), code.label()
        otherwise = "leave it to FB41" if output.pid else "hold" if output.safe is None else f"go to {output.safe:g}"
        code.network(f"{output.name}: apply it, or {otherwise}")
        code.add("A #remote", f"JCN {local}")
        if tag.type == "bool":
            code.add(f"A {code.operand(tag)}", f"= {code.operand(applied)}")
        elif (tag.type, tag.raw, tag.range) == (applied.type, applied.raw, applied.range):
            code.add(f"L {code.operand(tag)}", f"T {code.operand(applied)}")
        else:
            code.load_real(tag)
            code.rescale(numbers(tag, output.limits), numbers(applied, output.limits))
            code.store_real(applied)
        code.mark(local)
        if output.safe is not None:
            code.add("O #remote", "O #MAN_ON", f"JC {done}")
            if tag.type == "bool":
                code.add("SET" if output.safe else "CLR", f"= {code.operand(applied)}")
            else:
                code.add(f"L {constant(float(number(applied, output.safe)))}")
                code.store_real(applied)
            code.mark(done)

    def _fall_back_on_pid(self, output: Output, block: ContC, pv: Tag, index: int) -> None:
        code, applied, done = self._code, self._tags[output.applied], self._code.label()
        code.network(
            f"{output.name}: FB41 on {output.pv}",
            "While it is not needed, or its PV is bad, its set point follows the PV and its integral the output.",
            "So it takes over without a bump, and keeps the PV where it found it.",
        )
        code.load_real(pv)
        code.add("T #reading")
        code.rescale(numbers(pv, block.pv_span), _PERCENT)
        code.add("T #pv_percent")
        code.load_real(applied)
        code.rescale(numbers(applied, block.mv_span), _PERCENT)
        code.add("T #mv_percent")
        self._track(block, pv, index)
        # Without integral action FB41 clears its integral, so the starting output goes in as a disturbance.
        start = "DISV" if block.ti is None else "I_ITLVAL"
        wiring = {"MAN_ON": "#by_hand", "I_ITL_ON": "#by_hand", "CYCLE": "#CYCLE", "SP_INT": f"#set_point{index}"}
        wiring |= {"PV_IN": "#pv_percent", "MAN": "#mv_percent", start: f"#start{index}", "LMN": "#result"}
        wiring |= {name: constant(value) for name, value in block.parameters().items()}
        code.call(f"#pid{index}", {name: wiring[name] for name in _CONT_C_ORDER if name in wiring})
        code.add("A #by_hand", f"JC {done}", "L #result")
        code.rescale(_PERCENT, numbers(applied, block.mv_span))
        code.store_real(applied)
        code.mark(done)

    def _track(self, block: ContC, pv: Tag, index: int) -> None:
        """FB41 stays in manual for one cycle more than it must, so that its set point is a good pv."""
        code, was_tracking, automatic = self._code, f"#was_tracking{index}", self._code.label()
        code.add("AN #remote", "AN #MAN_ON", "AN #COM_RST")
        self._require_within(numbers(pv, measuring_range(block.pv_span)))
        for bad in pv.bad_values:
            code.compare("#reading", "<>R", constant(float(bad)))
        code.add("NOT", "= #tracking", "O #tracking", f"O {was_tracking}", "= #by_hand")
        code.add("A #tracking", f"= {was_tracking}", "A #by_hand", f"JCN {automatic}")
        code.add("L #pv_percent", f"T #set_point{index}", "L #mv_percent", f"T #start{index}")
        code.mark(automatic)


def timeout_ms(project: Project) -> int:
    assert project.handshake
    return round(1000 * project.handshake.beats * project.period)
