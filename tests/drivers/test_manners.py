"""The controller on devices that clamp, round, ramp, ignore writes, hide their outputs or are busy, in virtual time."""

from collections import deque
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from crossloop.config.endpoint import LinkFault
from crossloop.config.loader import parse_project
from crossloop.errors import InputError
from crossloop.runtime.program.compile import compile_project
from crossloop.runtime.program.status import block_warnings, loop_reason
from crossloop.runtime.state.carry_over import CarryOver
from crossloop.sim.simulation import Simulation
from tests.plc.projects import pipe_rig
from tests.rack import Rack, loop

PROJECT = """
period = 0.1
devices.d = {{ protocol = "modbus", host = "127.0.0.1" {device} }}
[tags]
y = {{ device = "d", address = "ir:0", type = "float32", range = [0, 100] {y} }}
u = {{ device = "d", address = "hr:0", type = "float32", range = [0, 100] {u} }}
[loops.a]
pv = "y"
mv = "u"
mode = "{mode}"
pid = {{ gain = 0.8, ti = 1 }}
{loop}
[plant]
kind = "linear"
operating_point = {{ y = 40, u = 40 }}
model.y.u = {{ gain = 1, lags = [1] }}
endpoints.d = {{ outputs.u = {{ {manner} }} {endpoint} }}
"""


class Drive(Simulation):
    """A loop at rest at 40, whose pv follows its mv. The arguments add keys."""

    def __init__(self, manner="", mode="auto", loop="", **keys):
        more = {name: f", {keys[name]}" if name in keys else "" for name in ("device", "y", "u", "endpoint")}
        super().__init__(parse_project(PROJECT.format(manner=manner, mode=mode, loop=loop, **more), Path("p.toml")))
        self.link = self.controller.links["d"]
        self.endpoint, self.qualities, self.modes = self.link.endpoint, set(), set()
        self.writes, write = 0, self.endpoint.write

        def counted(tag, number):
            self.writes += 1
            return write(tag, number)

        self.endpoint.write = counted

    def go(self, seconds, **settings):
        if settings:
            self.set({f"loops.a.{name}": value for name, value in settings.items()})
        for _ in range(round(10 * seconds)):
            self.step()
            self.qualities.add(self.quality("u"))
            self.modes.add(self.get("loops.a.actual_mode"))
        return self

    def fail(self, kind, **keys):
        self.inject(None, LinkFault(kind=kind, **keys))
        return self

    def drop(self):
        return self.fail("disconnect", duration=0.2).go(1)

    @property
    def applied(self):
        return self.get("plant.tags.u")

    @property
    def problems(self):
        return self.link.health().tag_problems


def test_a_start_and_a_reconnect_write_nothing_until_there_is_a_new_value_and_then_in_each_scan():
    sim = Drive(mode="manual").go(3)
    assert sim.writes == 0
    assert sim.go(2, mv=50).writes == 20
    writes = sim.drop().writes
    assert (sim.go(3).writes, sim.applied, sim.get("loops.a.reason")) == (writes, 50, "none")


@pytest.mark.parametrize(("settings", "writes"), [({}, 0), ({"mv": 50}, 10)])
def test_a_reload_over_a_new_link_neither_starts_nor_ends_the_refresh(settings, writes):
    sim = Drive(mode="manual").go(1, **settings)
    running = sim.controller.program
    links, written = sim.open_links(running.project, ["d"]), []
    links["d"].endpoint.write = lambda tag, number: written.append(number)
    sim.controller.swap(CarryOver(running, compile_project(running.project)), links)
    sim.go(1)
    assert written == [50] * writes


def test_a_handshake_is_written_from_the_start_and_the_plc_may_overwrite_what_it_does_not_apply():
    sim = Simulation(pipe_rig())
    sim.set({"handshake.enabled": False})
    for _ in range(round(10 / sim.interval)):
        sim.set({"plant.tags.valve": 3})
        sim.step()
        assert (sim.quality("valve"), sim.get("plant.tags.valve")) == ("good", approx(sim.get("valve"), abs=0.01))


def test_the_outputs_are_read_back_about_once_in_twenty_scans():
    sim = Drive().go(1, sp=50)
    reads = sim.fail("fragmented").endpoint.reads  # A fault keeps the link off its fast path, which counts nothing.
    assert 209 <= sim.go(20).endpoint.reads - reads <= 210


def test_a_drive_that_reads_back_zero_is_moved_by_neither_a_start_nor_a_reconnect():
    sim = Drive("reads = 0", mode="manual").go(5)
    assert sim.applied == 40
    assert sim.go(30, mode="auto", sp=60).get("y") == approx(60, abs=0.01)
    assert "`read_back`" in sim.problems["u"]
    assert (sim.drop().applied, sim.get("loops.a.actual_mode")) == (approx(60, abs=0.01), "auto")


def test_a_move_by_hand_or_a_safe_value_is_written_even_if_the_device_claims_to_hold_it():
    assert Drive("reads = 0", mode="manual").go(1).go(1, mv=0).applied == 0
    sim = Drive("reads = 0", loop='on_bad_pv = "safe"', u="safe = 0").go(1)
    assert sim.applied == 40
    sim.set({"plant.sensors.y.broken": True})
    assert sim.go(1).applied == 0


def test_a_clamp_is_a_limit_for_the_integral_and_no_fault():
    sim = Drive("clamp = [0, 45]").go(30, sp=55)
    assert sim.get("loops.a.mv") == approx(45 + 0.8 * 10, abs=1)  # the limit plus gain times error
    assert (sim.get("u"), sim.get("loops.a.limit"), sim.problems) == (45, "high", {})
    assert block_warnings(sim.controller.program, sim.controller.program.image) == ["u is limited to 45 by its device"]
    assert sim.drop().get("loops.a.actual_mode") == "auto"
    assert sim.go(5).go(0.5, sp=42).applied < 45
    assert (sim.go(10).get("y"), sim.get("loops.a.limit")) == (approx(42, abs=0.01), "none")
    assert "uncertain" not in sim.qualities


def test_the_limit_goes_with_the_clamp():
    sim = Drive("clamp = [0, 45]").go(15, sp=55)
    sim.endpoint.settings.outputs.clear()
    assert (sim.go(15).get("y"), sim.get("loops.a.limit"), sim.qualities) == (approx(55, abs=0.01), "none", {"good"})


@pytest.mark.parametrize("resolution", [0.1, 1, 2, 5, 100 / 60, 100 / 30])
def test_a_device_that_rounds_is_neither_faulty_nor_taken_over(resolution):
    sim = Drive(f"resolution = {resolution}", mode="manual").go(8, mv=47.37)
    assert (sim.qualities, sim.get("loops.a.limit")) == ({"good"}, "none")
    assert sim.go(10, mode="auto", sp=52.3).drop().get("loops.a.actual_mode") == "auto"
    assert "uncertain" not in sim.qualities


@pytest.mark.parametrize(("resolution", "seconds"), [(1, 0.5), (0.4, 5)])
def test_a_move_by_hand_that_the_device_has_rounded_is_not_dropped_by_a_reconnect(resolution, seconds):
    sim = Drive(f"resolution = {resolution}", mode="manual").go(seconds, mv=47.37).drop()
    writes = sim.writes
    assert (sim.go(5).get("loops.a.reason"), sim.get("loops.a.mv"), sim.writes) == ("none", approx(47.37), writes)


def test_a_device_that_has_shown_a_fine_resolution_is_not_taken_to_round():
    sim = Drive(mode="manual").go(3, mv=43.37).fail("disconnect", duration=0.2)
    sim.set({"plant.tags.u": 45})
    assert sim.go(1).get("loops.a.reason") == "taken over"


def test_rounding_does_not_explain_the_move_of_an_output_that_was_never_written():
    assert Rack(loop(mode="manual"), u=41.0).scan(3).reconnect(u=40.0).scan(3).get("loops.one.reason") == "taken over"


@pytest.mark.parametrize(("moved_to", "reason"), [(None, "none"), (0.0, "taken over"), (95.0, "taken over")])
def test_a_device_that_has_been_seen_to_ramp_may_be_on_its_way_after_a_lost_link(moved_to, reason):
    rack = Rack(loop(mode="manual")).set(mv=60)
    rack.apply = lambda _, value: rack.device.update(u=np.clip(value, rack.device["u"] - 0.3, rack.device["u"] + 0.3))
    rack.scan(121).set(mv=90).scan(5).reconnect(**({} if moved_to is None else {"u": moved_to})).scan(3)
    assert rack.get("loops.one.reason") == reason


def test_a_write_without_effect_shows_and_does_not_wind_up():
    sim = Drive("ignores_writes = true").go(20, sp=50)
    assert (sim.quality("u"), sim.get("u"), sim.get("loops.a.mv")) == ("uncertain", 40, approx(48, abs=1))
    assert "holds 40" in sim.problems["u"]
    sim.endpoint.settings.outputs.clear()
    assert (sim.go(3).quality("u"), sim.problems) == ("good", {})


def test_a_device_that_stops_listening_is_not_taken_for_a_clamp():
    sim = Drive(mode="manual").go(6, mv=50)
    sim.endpoint.settings.outputs["u"] = sim.endpoint.settings.outputs["u"].model_copy(update={"ignores_writes": True})
    assert sim.go(6, mv=60).quality("u") == "uncertain"


@pytest.mark.parametrize("every", [1, 3])
def test_another_writer_shows_until_it_stops(every):
    sim = Drive(mode="manual").go(3, mv=50)
    for _ in range(200 // every):
        sim.set({"plant.tags.u": 20})
        sim.go(every / 10)
    assert (sim.quality("u"), "something else writes it too" in sim.problems["u"]) == ("uncertain", True)
    assert sim.go(15).quality("u") == "good"


def test_an_output_that_is_moved_while_it_is_not_refreshed_is_taken_over():
    sim = Drive().go(1)
    sim.set({"plant.tags.u": 10, "plant.actuators.u.stuck": True})
    assert (sim.go(3).get("loops.a.reason"), sim.get("loops.a.mv"), sim.writes) == ("taken over", 10, 0)


def test_a_quiet_output_that_another_writer_moves_slowly_is_followed_without_an_alarm():
    sim = Drive(mode="manual")
    for step in range(100):
        sim.set({"plant.tags.u": 40.01 + 0.02 * step})
        sim.go(0.2)
    assert (sim.get("loops.a.mv"), sim.qualities, sim.writes) == (approx(42, abs=0.7), {"good"}, 0)


@pytest.mark.parametrize(("late", "rate"), [(1, np.inf), (15, np.inf), (0, 0.05), (3, 0.3)])
def test_a_device_that_ramps_or_applies_a_write_late_raises_no_alarm(late, rate):
    rack, queue = Rack(loop(more="sp = 10")), deque([40.0] * (late + 1), late + 1)
    rack.apply = lambda _, value: queue.append(value)
    image, quality = rack.controller.program.image, rack.controller.program.signals["u"].quality
    noise = np.random.default_rng(1).normal(0, 0.5, 900)
    for scan in range(900):
        rack.scan(a=10 + noise[scan] + 4 * np.sign(np.sin(scan / 50)))
        rack.device["u"] += np.clip(queue[0] - rack.device["u"], -rate, rate)
        assert (image[quality], rack.get("loops.one.actual_mode")) == (0, "auto")


def test_a_write_only_output_is_not_written_and_the_refusal_names_the_key():
    sim = Drive('reads = "refused"').go(2, sp=50)
    assert (sim.writes, "`read_back`" in sim.problems["u"]) == (0, True)
    sim = Drive('reads = "refused"', u='read_back = "hr:20"').go(15, sp=50)
    assert (sim.get("y"), sim.problems) == (approx(50, abs=0.01), {})


def test_an_output_without_a_read_back_waits_for_its_first_value_and_then_outlasts_a_reconnect():
    sim = Drive('reads = "refused"', u="read_back = false").go(3, sp=50)
    program = sim.controller.program
    assert (sim.writes, "set the mv in manual" in loop_reason(program, program.image, "a")) == (0, True)
    assert (sim.go(1, mode="manual", mv=42).applied, sim.get("loops.a.reason")) == (42, "none")
    assert (sim.go(15, mode="auto", sp=50).drop().applied, sim.problems) == (approx(50, abs=0.01), {})
    assert sim.get("loops.a.actual_mode") == "auto"


def test_a_source_is_written_to_an_output_without_a_read_back_only_once_it_is_enabled():
    rack = Rack("", tags={"u": 'source = "a", read_back = false'}).scan(5)
    assert "outputs.u.enabled true" in block_warnings(rack.controller.program, rack.controller.program.image)[0]
    assert (rack.device["u"], rack.set("outputs.u", enabled=True).scan(2).device["u"]) == (40, 10)


def test_on_change_writes_each_value_once_and_again_after_the_refresh_time():
    sim = Drive(mode="manual", u='write = "on change", refresh = "4s"').go(9)
    assert [sim.writes, sim.go(3.9, mv=50).writes, sim.go(5).writes] == [0, 1, 3]


def test_a_dead_band_holds_back_the_law_but_not_a_move_by_hand_or_the_end_of_the_range():
    sim = Drive(u='write = "on change", dead_band = 2', loop="mv_rate = 5").go(1).go(0.3, sp=40.5)
    assert (sim.writes, sim.get("loops.a.mv") > 40.4) == (0, True)
    assert sim.go(1, mode="manual", mv=41.5).applied == 41.5
    rack = Rack("", tags={"u": 'source = "a", write = "on change", dead_band = 2'}, a=1, u=1).scan(60)
    assert (rack.scan(a=0.5).device["u"], rack.scan(a=0).device["u"]) == (1, 0)


def test_a_change_that_meets_a_busy_device_is_written_in_the_next_scan():
    sim = Drive(mode="manual", u='write = "on change", dead_band = 2').go(1)
    sim.fail("error", code=6, requests="writes", count=2)
    assert [sim.go(0.2, mv=41).applied, sim.go(1).applied, sim.writes, sim.modes] == [40, 41, 1, {"manual"}]


def test_with_one_reply_in_twenty_busy_the_loop_stays_in_auto_and_most_scans_write():
    sim = Drive().fail("error", code=6, probability=0.05).go(100, sp=50)
    assert (sim.writes >= 900, sim.modes, sim.link.health().reconnects) == (True, {"auto"}, 0)
    assert sim.link.health().errors > 50


@pytest.mark.parametrize(("framing", "reconnects"), [("rtu", 0), ("tcp", 1)])
def test_a_reply_that_breaks_off_loses_the_link_only_where_it_costs_a_timeout(framing, reconnects):
    sim = Drive(device=f'framing = "{framing}"').go(1, sp=50).fail("truncated", count=1).go(3)
    assert (sim.link.health().errors, sim.link.health().reconnects) == (1, reconnects)


@pytest.mark.parametrize(("requests", "online"), [("all", False), ("reads", False), ("writes", True)])
def test_a_device_that_stays_busy_is_lost_or_refuses_its_output(requests, online):
    sim = Drive().go(1, sp=50).fail("error", code=6, requests=requests)
    assert (sim.go(0.8).link.health().online, sim.problems, sim.modes) == (True, {}, {"auto"})
    assert (sim.go(0.6).link.health().online, "u" in sim.problems) == (online, online)


def test_the_safe_value_at_a_stop_is_tried_again_on_a_busy_device_but_not_for_ever():
    sim = Drive(u="safe = 5").go(1).fail("error", code=6, count=2)
    assert (sim.controller.stop(), sim.applied) == ([], 5)
    assert Drive(u="safe = 5").go(1).fail("error", code=6).controller.stop() == ["d"]


@pytest.mark.parametrize("delay", [0.04, 0.4, 0.95])
def test_a_device_that_answers_within_its_timeout_is_never_stale(delay):
    sim = Drive().go(1, sp=41, gain=0.1).fail("latency", delay=delay)
    assert sim.go(80).modes == {"auto"}
    sim.set({"plant.tags.u": 20})
    sim.endpoint.settings.outputs["u"] = sim.endpoint.settings.outputs["u"].model_copy(update={"ignores_writes": True})
    assert sim.go(130 * delay + 10).quality("u") == "uncertain", "its outputs are still read back"


def test_stale_after_is_a_hard_limit():
    assert "hold" in Drive(device="stale_after = 1").go(1, sp=41).fail("latency", delay=0.4).go(5).modes


def test_after_a_stall_the_output_is_read_back_before_it_is_written():
    rack = Rack(loop(mode="manual")).set(mv=50).scan(3).scan(periods=40, u=0).scan(3)
    assert (rack.device["u"], rack.get("loops.one.reason")) == (0, "taken over")
    assert Rack(loop()).scan(3).scan(periods=40).scan(2).get("loops.one.actual_mode") == "auto"


@pytest.mark.parametrize(("unit", "readings"), [("mA", [10.4, 12, 12]), ("%", [40, 50, 50])])
def test_the_simulator_shows_the_true_position_in_a_feedback_tag(unit, readings):
    span = [4, 20] if unit == "mA" else [-10, 110]
    tag = f'[tags.z]\ndevice = "d"\naddress = "ir:2"\ntype = "float32"\nrange = {span}\nunit = "{unit}"'
    sim = Drive(mode="manual", u='feedback = "z", unit = "%"', loop=tag)
    seen = [sim.go(1).get("z"), sim.go(1, mv=50).get("z")]
    sim.set({"plant.actuators.u.stuck": True, "plant.load.u": 3})
    assert [*seen, sim.go(1, mv=70).get("z")] == approx(readings)


def test_a_reading_that_stands_still_goes_bad_until_it_moves():
    sim = Drive(y='frozen_after = "2s"')
    sim.set({"plant.sensors.y.noise": 0.1})
    sim.go(5).set({"plant.sensors.y.frozen": True})
    assert (sim.go(1.8).quality("y"), sim.go(0.4).quality("y")) == ("good", "bad")
    assert "`frozen_after` of 2s" in sim.problems["y"]
    sim.set({"plant.sensors.y.frozen": False})
    assert (sim.go(0.2).quality("y"), sim.problems) == ("good", {})


def test_a_reading_that_jumps_is_bad_until_it_returns_or_the_process_could_have_got_there():
    sim = Drive(y="max_jump = 2", mode="manual").go(1)
    sim.set({"plant.load.y": 9})
    assert (sim.go(0.1).quality("y"), sim.get("y"), "from 40 to 49" in sim.problems["y"]) == ("bad", 40, True)
    sim.set({"plant.load.y": 0})
    assert sim.go(0.1).quality("y") == "good"
    sim.set({"plant.load.y": 9})
    assert [sim.go(0.1).quality("y") for _ in range(5)] == ["bad"] * 4 + ["good"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"u": "dead_band = 1"}, 'needs `write = "on change"`'),
        ({"u": 'write = "on change", dead_band = 100'}, "as wide as the tag's range"),
        ({"u": "frozen_after = 1"}, "applies to an input only"),
        ({"y": "read_back = false"}, "applies to an output only"),
        ({"u": "read_back = true"}, "an address in quotes, or false"),
        ({"u": 'read_back = "DB1.DBD0"'}, "tags.u.read_back"),
        ({"u": 'feedback = "u"'}, "is an output"),
        ({"u": 'feedback = "x"'}, "there is no tag 'x'"),
        ({"manner": 'reads = "never"'}, 'a number, or "refused"'),
        ({"endpoint": "outputs.x = {}"}, "has no tag 'x'"),
    ],
)
def test_a_key_that_does_not_fit_is_refused(keys, message):
    with pytest.raises(InputError) as refusal:
        Drive(**keys)
    assert message in str(refusal.value)


@pytest.mark.parametrize(("flag", "output"), [(", max_jump = 1", ""), ("", ', feedback = "flag"')])
def test_a_bool_is_neither_a_position_nor_does_it_jump(flag, output):
    with pytest.raises(InputError, match="a bool"):
        Rack(f'flag = {{ device = "d", address = "di:0", type = "bool"{flag} }}', tags={"u": f'source = "a"{output}'})


@pytest.mark.parametrize("periods", [25, 100])
def test_a_shed_after_a_stall_is_put_down_to_the_plc_and_not_to_the_outputs_or_the_link(periods):
    sim = Simulation(pipe_rig())
    sim.inject(None, LinkFault(kind="latency", delay=0.06))
    sim.run(3)
    scan, sim.controller.scan = sim.controller.scan, lambda now, dt: None
    sim.run((periods - 1) * sim.interval)
    sim.controller.scan = lambda now, dt: scan(now, periods * dt)
    sim.step()
    sim.controller.scan = scan
    sim.run(5)
    assert [sim.get(f"handshake.{key}") for key in ("last_shed", "sheds", "in_control")] == ["plc took over", 1, True]
