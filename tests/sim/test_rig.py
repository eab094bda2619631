import math

import pytest

from crossloop.errors import InputError
from crossloop.sim.rig import Rig
from tests.sim.projects import LINEAR_HEATER, heater, project

OVEN = """
import math

class Oven:
    inputs = ["power"]
    outputs = ["temperature"]
    power, ambient = 20.0, 0.0

    def start(self):
        self.temperature = self.ambient + 2 * self.power

    def step(self, dt):
        self.temperature += -math.expm1(-dt / 0.2) * (self.ambient + 2 * self.power - self.temperature)
"""


def rig_of(plant=LINEAR_HEATER):
    return Rig(project(heater(plant=plant)))


def settle(rig):
    for _ in range(500):
        rig.step()
    return rig.read("temperature")


def test_tags_start_at_the_operating_point_and_unknown_ones_keep_what_is_written():
    rig = rig_of()
    assert rig.tags == {"temperature": 40, "power": 20, "door": 0}
    for tag in rig.tags:
        rig.write(tag, 1)
    assert rig.tags == {"temperature": 40, "power": 1, "door": 1}


@pytest.mark.parametrize("signals", ['{ h1 = "temperature", v1 = "power" }', '{ temperature = "h1", power = "v1" }'])
def test_signals_bind_to_tags_of_other_names_written_either_way_round(signals):
    rig = rig_of(
        f'kind = "Quadruple Tank"\nsignals = {signals}\nsensors.temperature.bias = 1\noperating_point.power = 3'
    )
    assert (rig.read("temperature"), rig.read("power")) == pytest.approx((13.26, 3), abs=0.01)
    assert rig.get("plant.h1") == rig.get("plant.temperature") == rig.read("temperature") - 1


@pytest.mark.parametrize(
    ("path", "value", "temperature"),
    [("load.power", 5, 60), ("load.temperature", 5, 55), ("model.temperature.power.gain", 3, 55)],
)
def test_upsets_move_the_steady_state(path, value, temperature):
    rig = rig_of()
    rig.set({"plant.tags.power": 25, f"plant.{path}": value})
    assert settle(rig) == pytest.approx(temperature)


def test_a_dead_time_too_long_to_store_is_refused_with_its_place():
    with pytest.raises(InputError, match=r"project\.toml: plant: a dead time of 1e\+09 s"):
        rig_of('kind = "linear"\nmodel.temperature.power = { gain = 1, delay = 1e9 }')
    with pytest.raises(InputError, match=r"power\.delay: a dead time of 1e\+09 s"):
        rig_of().set({"plant.model.temperature.power.delay": 1e9})


def test_a_time_of_the_plant_may_have_a_unit():
    rig = rig_of()
    rig.set({"plant.model.temperature.power.delay": "250ms"})
    assert rig.get("plant.model.temperature.power.delay") == 0.25


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("gain", [1e-60, 1e60])
def test_a_gain_of_any_size_is_sampled_exactly(gain):
    rig = rig_of(f'kind = "linear"\nmodel.temperature.power = {{ gain = {gain}, lags = [0.2] }}')
    rig.set({"plant.tags.power": 1})
    rig.step()
    assert rig.get("plant.temperature") / gain == pytest.approx(-math.expm1(-rig.dt / 0.2))


def test_an_input_without_a_tag_is_a_disturbance_that_can_be_set():
    rig = rig_of(LINEAR_HEATER + "model.temperature.draught = { gain = -1 }")
    rig.set({"plant.draught": 4})
    assert settle(rig) == pytest.approx(36)


def test_a_plc_program_stands_between_the_tags_and_the_plant():
    class Interlock:
        def cycle(self, rig):
            return {"power": 0.0} if rig.tags["door"] else {}

    rig = rig_of()
    rig.program = Interlock()
    rig.write("door", 1)
    assert (settle(rig), rig.read("power")) == pytest.approx((0, 20), abs=1e-6)


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("plant.sensors.temperature.nois", 1, "did you mean 'plant.sensors.temperature.noise'"),
        ("plant.sensors.temperature.noise", -1, "greater than or equal to 0"),
        ("plant.model.temperature.power.lag", 0, "above zero"),
        ("plant.temperature", 1, "is calculated by the plant"),
        ("plant.power", 1, "follows the tag 'power', so set that tag"),
        ("plant.load.temperature", "much", "should be a number"),
    ],
)
def test_a_bad_change_is_explained_and_nothing_of_the_command_stays(path, value, message):
    rig = rig_of()
    with pytest.raises(InputError, match=message):
        rig.set({"plant.load.power": 5, path: value})
    assert settle(rig) == 40


@pytest.mark.parametrize(
    ("plant", "message"),
    [
        ('kind = "tank"', r"toml:19: plant.kind: unknown plant 'tank'"),
        ('kind = "linear"', "needs a .plant.model.OUTPUT. table"),
        ('kind = "pipe-rig"', "no tag has the name of a plant signal"),
        ('kind = "pipe-rig"\nsignals.flow = "temperatur"', "toml:20: .*did you mean 'temperature'"),
        ('kind = "quadruple-tank"\nsignals.v1 = "power"\nparameters.gamma1 = 2', "toml:21: .*less than or equal to 1"),
        ('kind = "quadruple-tank"\nsignals.v1 = "power"\noperating_point.h1 = 2', "start at `initial`"),
        ('kind = "quadruple-tank"\nsignals.v1 = "power"\ninitial.h1 = 21', "from 0 to 20 cm"),
        (LINEAR_HEATER + "sensors.power.noise = 1", "the plant has no output 'power'"),
        (LINEAR_HEATER + "endpoints.plc.gaps = true", "applies to modbus devices"),
    ],
)
def test_a_bad_plant_table_is_explained_when_the_project_loads(plant, message):
    with pytest.raises(InputError, match=message):
        project(heater(plant=plant))


def users_rig(folder, source=OVEN, more=""):
    (folder / "oven.py").write_text(source)
    return Rig(project(heater(plant=f'kind = "oven.py:Oven"\n{more}'), folder))


def test_a_users_class_is_a_plant_with_parameters(tmp_path):
    rig = users_rig(tmp_path, more="parameters.ambient = 10\noperating_point.power = 30")
    assert rig.read("temperature") == 70
    rig.set({"plant.ambient": 15})
    assert settle(rig) == pytest.approx(75)


def test_checking_a_project_does_not_run_the_users_class(tmp_path, cli):
    (tmp_path / "oven.py").write_text("raise SystemExit(7)")
    (tmp_path / "project.toml").write_text(heater(plant='kind = "oven.py:Oven"'))
    assert cli("check", tmp_path / "project.toml").status == 0


@pytest.mark.parametrize(
    ("source", "more", "message"),
    [
        (OVEN.replace("/ 0.2", "/ 0"), "", r"oven.py:13: the plant failed with ZeroDivisionError"),
        (OVEN.replace("def step", "def stop"), "", "needs a method step"),
        (OVEN.replace("inputs", "input"), "", "needs a list of names"),
        (OVEN.replace("Oven", "Owen"), "", "did you mean 'Owen'"),
        (OVEN + "  (", "", "IndentationError.*line 14"),
        (OVEN, "parameters.ambiant = 1", "did you mean 'ambient'"),
        (OVEN, "sensors.level.noise = 1", "no output 'level'"),
    ],
)
def test_a_fault_in_a_users_class_is_pointed_at(tmp_path, source, more, message):
    with pytest.raises(InputError, match=message):
        users_rig(tmp_path, source, more).step()
