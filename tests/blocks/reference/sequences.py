"""Random sequences of events, played to the real controller and to the reference side by side."""

import json
from collections import Counter
from dataclasses import dataclass, field
from random import Random

from crossloop.blocks.core.quality import BAD, GOOD
from crossloop.errors import Refused
from tests.blocks.reference import structures
from tests.blocks.reference.device import FaultyRack
from tests.blocks.reference.loop import Loop

KINDS = ("P", "PD", "PI", "PID", "scheduled", "cascade", "override", "decoupled")
STRUCTURES = {"cascade": structures.Cascade, "override": structures.Override, "decoupled": structures.Decoupled}
LAW_KEYS = ("gain", "ti", "td", "td_filter", "sp_weight", "bias", "schedule")
SCANS = 200
TOLERANCE = 1e-6  # of an output whose range is 0 to 100

SETTINGS = {
    "gain": (0.3, 2.5), "ti": (3, 30), "td": (0.2, 2), "td_filter": (0.21, 1), "sp_weight": (0, 1), "bias": (20, 70),
    "pv_filter": (0.1, 3), "sp": (10, 90), "sp_rate": (0.5, 10), "mv_min": (0, 38), "mv_max": (52, 100),
    "mv_rate": (0.5, 20), "ff_gain": (-1, 1), "ff_lead": (0, 3), "ff_lag": (0.5, 3),
}  # fmt: skip


@dataclass
class Sequence:
    seed: int
    kind: str
    period: float
    loops: dict
    terms: list = field(default_factory=list)
    events: list = field(default_factory=list)  # of (scan, what, its arguments...)
    noise: float = 0.3


def draw(random, key):
    return round(random.uniform(*SETTINGS[key]), 2)


def random_loop(random, law, **wiring):
    keys = ["gain", "sp", *["ti"] * ("I" in law), *["td"] * ("D" in law)]
    optional = ["pv_filter", "sp_rate", "mv_min", "mv_max", "mv_rate", "sp_weight", "ff_gain"]
    optional += ["td_filter"] * ("D" in law) + ["bias"] * ("I" not in law)
    keys += [key for key in optional if random.random() < 0.35]
    if "ff_gain" in keys:
        wiring["feedforward"] = "c"
        keys += random.choice([[], ["ff_lag"], ["ff_lag", "ff_lead"]])
    return {"mode": "auto"} | wiring | {key: draw(random, key) for key in keys}


def random_sequence(seed):
    random, kind = Random(seed), KINDS[seed % len(KINDS)]
    laws = [kind if kind.isupper() else random.choice(["P", "PD", "PI", "PI", "PID"]) for _ in range(2)]
    loops = {"one": random_loop(random, laws[0], pv="a", **({} if kind == "override" else {"mv": "u"}))}
    if kind == "scheduled":
        gains = [draw(random, "gain") for _ in range(3)]
        loops["one"]["schedule"] = {"by": random.choice("ac"), "at": [20, 45, 70], "gain": gains}
    elif kind == "cascade":
        loops["one"]["mode"] = "cascade"
        loops["two"] = {"mv_min": 0, "mv_max": 100} | random_loop(random, laws[1], pv="b", mv="loops.one.sp")
    elif kind in STRUCTURES:
        loops["two"] = random_loop(random, laws[1], pv="b", **({} if kind == "override" else {"mv": "v"}))
    for settings in loops.values():
        if kind == "override" and "ti" not in settings:
            settings["bias"] = draw(random, "bias")
    sequence = Sequence(seed, kind, random.choice([0.2, 0.25, 0.5, 1.0]), loops)
    for to, source in ("uv", "vu") if kind == "decoupled" else ():
        term = {"to": to, "from": source, "gain": round(random.uniform(-0.6, 0.6), 2) or 0.1}
        term |= random.choice([{}, {"lag": 2}, {"lead": 1.5, "lag": 1.2}])
        sequence.terms.append(term | random.choice([{}, {"delay": sequence.period * random.choice([0.5, 1, 2.25])}]))
    for _ in range(random.randint(10, 30)):
        sequence.events.append((random.randrange(2, SCANS), *random_event(random, sequence)))
    sequence.events.sort(key=lambda event: event[0])
    return sequence


def random_event(random, sequence):
    name = random.choice(list(sequence.loops))
    settings, length = sequence.loops[name], random.choice([1, 1, 2, 3, 8, 30])
    key = random.choice([key for key in SETTINGS if key in settings or key in ("mv_min", "mv_max", "pv_filter")])
    event = random.choice(
        [
            ("set", name, "sp", draw(random, "sp")),
            ("set", name, key, draw(random, key)),
            ("reload", name, key, draw(random, key)),
            ("set", name, "mode", random.choice(["manual", "auto", settings["mode"], settings["mode"]])),
            ("set", name, "mv", draw(random, "sp")),
            ("load", random.choice("abc"), round(random.uniform(-25, 25))),
            ("bad", random.choice("abc"), length),
            ("outage", length),
            ("slow", random.randint(2, 4), 30),
            ("fail", random.choice(["lost", "refused", "unanswered"]), length),
        ]
    )
    if "schedule" in settings and key in ("gain", "ti", "td", "td_filter") and event[0] == "set" and event[2] == key:
        event = ("reload", *event[1:])  # `set` refuses these
        if key == "gain":
            low, _, high = settings["schedule"]["gain"]
            event = ("reload", name, "schedule", settings["schedule"] | {"gain": [high, event[3], low]})
    return event


def toml(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {toml(item)}" for key, item in value.items()) + " }"
    return f"[{', '.join(map(toml, value))}]" if isinstance(value, list) else json.dumps(value)


def project_text(sequence, loops):
    lines = []
    for name, settings in loops.items():
        lines += [f"[loops.{name}]", f"pid = {toml({key: settings[key] for key in LAW_KEYS if key in settings})}"]
        lines += [f"{key} = {toml(value)}" for key, value in settings.items() if key not in LAW_KEYS]
    if sequence.kind == "override":
        lines += ["[blocks.lower]", 'kind = "min"', 'inputs = ["loops.one.mv", "loops.two.mv"]']
    if sequence.terms:
        lines += ["[decouplers.both]", 'loops = ["one", "two"]', 'structure = "inverted"']
        lines += [f"terms = {toml(sequence.terms)}"]
    return "\n".join(lines)


class Comparison:
    """One sequence being played. The plant is a lag from each output, with loads and noise."""

    def __init__(self, sequence):
        self.sequence, self.random, self.tally = sequence, Random(sequence.seed), Counter()
        self.file = {name: dict(settings) for name, settings in sequence.loops.items()}
        self.plant, self.load = {"a": 40.0, "b": 45.0, "c": 30.0}, dict.fromkeys("abc", 0.0)
        self.held = {"u": 40.0, "v": 50.0}
        self.until, self.pace, self.last_answer = Counter(), 1, 0
        tags = {"u": 'source = "blocks.lower.out"'} if sequence.kind == "override" else None
        self.rack = FaultyRack(project_text(sequence, self.file), sequence.period, tags, **self.plant, **self.held)
        self.loops = {
            name: Loop(settings, sequence.period, self.rack.readings) for name, settings in sequence.loops.items()
        }
        self.reference = STRUCTURES.get(sequence.kind, structures.Single)(self.loops, sequence.terms)
        self.scan_reference()

    def first_difference(self, watch=None):
        """The scan, the tag, what the device holds and what it should hold; or None if they agree throughout."""
        events = list(self.sequence.events)
        for scan in range(1, SCANS):
            self.rack.fault = None
            while events and events[0][0] == scan:
                self.play(*events.pop(0))
            self.move_world(scan)
            self.rack.scan()
            if self.rack.fault and self.rack.fault != "refused" and self.rack.missed:
                self.until["outage"] = scan + self.until["fail"]
            self.scan_reference()
            if watch:
                watch(scan, self)
            for tag, expected in self.held.items():
                if not abs(self.rack.device[tag] - expected) <= TOLERANCE:
                    return scan, tag, self.rack.device[tag], expected
        return None

    def scan_reference(self):
        rack = self.rack
        outputs = self.reference.scan(rack.readings, {tag: rack.answer(tag, self.held) for tag in self.held})
        self.held |= {tag: value for tag, value in outputs.items() if tag not in rack.missed}
        self.tally.update(loop.state for loop in self.loops.values())
        self.tally["saturated"] += any(
            loop.state == "control" and loop.demand() != loop.mv for loop in self.loops.values()
        )

    def play(self, scan, what, *arguments):
        match what, *arguments:
            case "set" | "reload", name, key, value:
                try:
                    self.change(what, name, key, value)
                except Refused:
                    return
            case "load", tag, size:
                self.load[tag] = size
            case "bad", tag, length:
                self.until[tag] = scan + length
            case "outage", length:
                self.rack.cut()
                self.until["outage"] = scan + length
            case "slow", pace, length:
                self.pace = min(pace, 1 + int(0.9 / self.sequence.period))  # it answers within its timeout
                self.until["slow"] = scan + length
            case "fail", how, length:
                if scan <= self.until["slow"]:
                    return
                self.rack.fault, self.until["fail"] = how, length
        self.tally[what] += 1

    def change(self, how, name, key, value):
        if how == "set":
            self.rack.set(f"loops.{name}", **{key: value})
        elif self.file[name].get(key) == value:
            return
        else:
            edited = self.file | {name: self.file[name] | {key: value}}
            self.rack.reload(project_text(self.sequence, edited))
            self.file = edited
        self.loops[name].set(key, value)

    def move_world(self, scan):
        rack, device = self.rack, self.rack.device
        second = device["v"] if self.sequence.terms else self.plant["a"]
        for tag, drive, lag in (("a", device["u"], 6), ("b", second, 12), ("c", 30, 2)):
            self.plant[tag] += (drive + self.load[tag] - self.plant[tag]) * self.sequence.period / lag
            device[tag] = self.plant[tag] + self.random.gauss(0, self.sequence.noise)
            rack.quality[tag] = BAD if scan < self.until[tag] else GOOD
        rack.busy = scan < self.until["slow"] and scan - self.last_answer < self.pace and not rack.fault
        if not rack.busy:
            self.last_answer = scan
            if scan >= self.until["outage"]:
                rack.come_back()
