"""Loops wired together as docs/blocks.md describes it. Each `scan` gives the value for each output tag."""

from tests.blocks.reference.loop import TINY, Answer, Lag

FOLLOWING = Answer("following")


class Single:
    def __init__(self, loops, _terms):
        self.loops = list(loops.values())

    def scan(self, readings, answers):
        (loop,) = self.loops
        loop.plan(readings, answers["u"])
        loop.finish()
        return {"u": loop.mv}


class Cascade(Single):
    """The outer loop runs first, so it knows what the inner loop did in the last scan."""

    answer = None

    def scan(self, readings, answers):
        inner, outer = self.loops
        outer.plan(readings, self.answer or Answer("open"))
        outer.finish()
        inner.plan(readings, answers["u"], cascade=outer.mv)
        inner.finish()
        self.answer = self.tell_outer(inner, readings, answers["u"])
        return {"u": inner.mv}

    @staticmethod
    def tell_outer(inner, readings, output):
        pv = inner.filter.output
        if inner.state != "control" or inner.mode != "cascade":
            at_sp = inner.state != "open" or readings.values[inner.pv] is None
            waits = inner.mode == "cascade" and output.state != "open"
            return Answer("paused" if waits else "open", inner.sp if at_sp else pv)
        excess = inner.demand() - inner.mv
        if abs(excess) > TINY and excess * inner.gain * (inner.working_sp - pv) > 0:
            return Answer("limiting", pv)
        return Answer("limiting", inner.working_sp)


class Override(Single):
    """The lower of two mvs goes to the device, and the other loop is reset towards it."""

    selected = None

    def scan(self, readings, answers):
        for loop in self.loops:
            answer = answers["u"]
            if answer.state == "following":
                answer = Answer("limiting", self.selected)
            elif answer.state == "paused" and loop.mv > self.selected + TINY:
                answer = Answer("paused")  # it keeps its margin
            loop.plan(readings, answer)
            loop.finish()
        self.selected = min(loop.mv for loop in self.loops)
        return {"u": self.selected}


class Decoupled(Single):
    def __init__(self, loops, terms):
        super().__init__(loops, terms)
        self.terms = terms

    def scan(self, readings, answers):
        raise NotImplementedError
