import math

import numpy as np
import pytest
from scipy import signal
from scipy.integrate import solve_ivp

from crossloop.config.plant import PlantTable
from crossloop.config.plant_kinds import PLANTS
from crossloop.errors import InputError
from crossloop.sim.plants import build_plant

NON_MINIMUM_PHASE = {"k1": 3.14, "k2": 3.29, "gamma1": 0.43, "gamma2": 0.34}

# Zheng's Table 2: valve (%), drive (%), pressure (kPa), flow (m³/h).
MEASURED = [
    *[(80, 30, 9.54, 0.360), (80, 40, 13.59, 0.567), (80, 50, 19.41, 0.758), (80, 60, 25.86, 0.91)],
    *[(80, 70, 32.91, 1.118), (80, 80, 42.14, 1.292), (80, 90, 52.08, 1.462)],
    *[(30, 80, 95.50, 0.466), (40, 80, 61.37, 1.017), (50, 80, 48.41, 1.198), (60, 80, 43.62, 1.272)],
    *[(70, 80, 41.05, 1.304), (80, 80, 41.63, 1.313), (90, 80, 40.52, 1.316)],
]


def plant(kind, dt=0.1, **table):
    return build_plant(PlantTable(kind=kind, **table), dt)


def linear(term, dt=0.1):
    return plant("linear", dt, model={"y": {"u": term}})


def hold(plant, inputs, steps):
    """The outputs at the end of each step."""
    outputs = []
    for _ in range(steps):
        plant.advance(inputs)
        outputs.append(plant.outputs)
    return np.array(outputs)


@pytest.mark.parametrize(("valve", "drive", "pressure", "flow"), MEASURED)
def test_the_pipe_rig_settles_at_each_measured_point(valve, drive, pressure, flow):
    assert hold(plant("pipe-rig", dt=1), [valve, drive], 60)[-1] == pytest.approx([flow, pressure], rel=0.07)


def test_no_water_passes_a_closed_valve():
    assert hold(plant("pipe-rig", dt=1), [0, 100], 90)[-1] == pytest.approx([0, 158.05], abs=1e-6)


@pytest.mark.parametrize(("inputs", "delays"), [([45, 70], [2, 3]), ([40, 75], [1.5, 2])])
def test_each_path_of_the_pipe_rig_has_its_own_dead_time(inputs, delays):
    rig = plant("pipe-rig")
    start = rig.outputs
    assert start == pytest.approx([0.878, 49.8], rel=1e-3)
    moved = abs(hold(rig, inputs, 50) - start) > 1e-9
    assert moved.argmax(axis=0) * 0.1 == pytest.approx(delays)


@pytest.mark.parametrize(
    ("volts", "parameters", "levels"),
    [(3, {}, [12.26, 12.78, 1.63, 1.41]), (3.15, NON_MINIMUM_PHASE, [12.44, 13.17, 4.73, 4.99])],
)
def test_the_tank_starts_at_its_equilibrium_and_fills_to_it_from_dry(volts, parameters, levels):
    table = {"operating_point": {"v1": volts, "v2": volts}, "parameters": parameters}
    assert plant("quadruple-tank", **table).outputs == pytest.approx(levels, abs=0.006)
    dry = plant("quadruple-tank", 100, initial={"h1": 0, "h2": 0, "h3": 0, "h4": 0}, **table)
    assert hold(dry, [volts, volts], 20)[-1] == pytest.approx(levels, abs=0.006)


@pytest.mark.parametrize("dt", [0.01, 0.1, 7.5, 60])
def test_the_tank_agrees_with_an_ode_solver_at_any_step(dt):
    def rates(_, h):
        q1, q2, q3, q4 = np.array([0.071, 0.057, 0.071, 0.057]) * np.sqrt(2 * 981 * h)
        inflow = [0.7 * 3.33 * 4 + q3, 0.6 * 3.35 * 2 + q4, 0.4 * 3.35 * 2, 0.3 * 3.33 * 4]
        return (np.array(inflow) - [q1, q2, q3, q4]) / [28, 32, 28, 32]

    start = {"h1": 6.2, "h2": 6.35, "h3": 0.9, "h4": 0.7}
    exact = solve_ivp(rates, (0, 60), list(start.values()), rtol=1e-10, atol=1e-12).y[:, -1]
    assert hold(plant("quadruple-tank", dt, initial=start), [4, 2], round(60 / dt))[-1] == pytest.approx(
        exact, abs=1e-4
    )


def test_a_tank_runs_dry_in_torricellis_time_and_stays_dry():
    levels = hold(plant("quadruple-tank", initial={"h3": 9}), [0, -5], 5000)
    assert (levels[:, 2] < 1e-4).argmax() * 0.1 == pytest.approx(28 / 0.071 * math.sqrt(2 * 9 / 981), abs=0.3)
    assert levels.min() == 0
    assert levels[-1] == pytest.approx([0, 0, 0, 0], abs=1e-4)


def test_an_overflowing_tank_stays_at_the_brim_and_stores_nothing_more():
    tank = plant("quadruple-tank", 1)
    assert hold(tank, [10, 10], 2000)[-1][:2].tolist() == [20, 20]
    assert tank.outputs[2] == pytest.approx((0.4 * 3.35 * 10 / 0.071) ** 2 / (2 * 981))
    assert hold(tank, [0, 0], 1)[0][1] < 20


@pytest.mark.parametrize("dt", [0.05, 0.3, 4])
@pytest.mark.parametrize("delay", [0, 0.3, 1.234])
def test_a_lag_with_dead_time_is_exact_at_any_step(dt, delay):
    times = dt * np.arange(1, 41)
    exact = 2 * -np.expm1(-np.maximum(times - delay, 0) / 3)
    assert hold(linear({"gain": 2, "lags": [3], "delay": delay}, dt), [1], 40)[:, 0] == pytest.approx(exact, abs=1e-12)


@pytest.mark.parametrize(
    ("term", "num", "den"),
    [
        ({"gain": 3, "lags": [2, 2, 0.5], "leads": [-1]}, [-3, 3], [2, 6, 4.5, 1]),
        ({"gain": 0.5, "lags": [2], "integrating": True}, [0.5], [2, 1, 0]),
        ({"num": [1, 0], "den": [1, 0.4, 4]}, [1, 0], [1, 0.4, 4]),
        ({"num": [1], "den": [5, -1]}, [1], [5, -1]),
        ({"gain": 2, "lags": [1], "leads": [4]}, [8, 2], [1, 1]),
        ({"gain": 1, "lags": [1e4, 30, 1e-3]}, [1], np.poly([-1e-4, -1 / 30, -1e3]) * 300),
    ],
)
def test_a_linear_plant_agrees_with_scipy_under_random_inputs(term, num, den):
    """scipy runs at a tenth of our step, where the dead time of 0.37 s is a whole number of samples."""
    inputs = np.random.default_rng(1).normal(size=100)
    ours = linear(term | {"delay": 0.37})
    fine = np.concatenate([np.zeros(37), np.repeat(inputs, 10)])
    _, exact, _ = signal.lsim((num, den), fine, 0.01 * np.arange(len(fine)), interp=False)
    assert [hold(ours, [u], 1).item() for u in inputs] == pytest.approx(exact[10:1001:10], rel=1e-7, abs=1e-12)


def test_a_pure_gain_and_a_path_of_zero_need_no_state():
    both = plant("linear", model={"y": {"u": {"gain": 2, "delay": 0.15}, "w": {"gain": 0}}}, operating_point={"y": 5})
    assert hold(both, [1, 1], 3)[:, 0].tolist() == [5, 7, 7]


def test_a_large_matrix_gives_the_same_as_a_small_one():
    term = {"gain": 2, "lags": [3], "delay": 0.25}
    large = plant("linear", model={f"y{n}": {f"u{n}": term} for n in range(150)})
    assert hold(large, list(range(150)), 9)[-1] == pytest.approx(hold(linear(term), [1], 9)[-1] * np.arange(150))


def test_changed_parameters_take_over_without_a_jump():
    drifting = linear({"gain": 2, "lags": [1, 0.5], "delay": 0.2})
    hold(drifting, [1], 400)
    drifting.change("model.y.u.lag2", 0.1)
    drifting.change("model.y.u.delay", 3)
    assert hold(drifting, [1], 50) == pytest.approx(2)
    assert (abs(hold(drifting, [0], 400) - 2) > 1e-9).argmax() == 30
    drifting.change("model.y.u.gain", 0)
    drifting.change("model.y.u.gain", -3)
    assert hold(drifting, [1], 400)[-1] == pytest.approx(-3)


def test_a_dead_time_too_long_to_store_is_refused():
    with pytest.raises(ValueError, match="dead time of 1e\\+09 s"):
        linear({"gain": 1, "delay": 1e9})


@pytest.mark.parametrize("kind", [name for name, kind in PLANTS.items() if kind.outputs])
def test_each_registered_plant_has_the_signals_and_parameters_that_it_declares(kind):
    plant, declared = build_plant(PlantTable(kind=kind), 0.1), PLANTS[kind]
    plant.advance(plant.resting_inputs)
    assert (len(plant.resting_inputs), len(plant.outputs)) == (len(declared.inputs), len(declared.outputs))
    assert plant.parameters().keys() == declared.parameters.model_fields.keys()


def test_a_kind_that_is_not_registered_is_not_built():
    with pytest.raises(ValueError, match="unknown plant 'kiln'"):
        PlantTable(kind="kiln")
    with pytest.raises(KeyError):
        build_plant(PlantTable.model_construct(kind="kiln"), 0.1)


def test_the_boiler_goes_from_one_published_operating_point_to_the_next():
    boiler = plant("boiler", dt=10)
    assert hold(boiler, boiler.resting_inputs, 30)[-1] == pytest.approx([108, 66.65, 0], abs=0.02)
    assert hold(boiler, [41.8, 75.9, 54.3], 300)[-1, :2] == pytest.approx([118.8, 85.06], rel=0.005)


@pytest.mark.parametrize("inputs", [[100, 0, 100], [0, 100, 0], [100, 0, 0], [0, 0, 100]])
def test_the_boiler_stays_finite_with_its_valves_at_their_ends(inputs):
    assert np.isfinite(hold(plant("boiler", dt=10), inputs, 300)).all()


@pytest.mark.parametrize(("moved", "gains"), [(0, [87.8, 108.2]), (1, [-86.4, -109.6])])
def test_column_a_has_skogestads_purities_and_gains(moved, gains):
    column = plant("column-a", dt=600)
    inputs, start = np.array(column.resting_inputs), np.array(column.outputs)
    assert start == pytest.approx([99, 1, 99, 1], abs=1e-3)
    inputs[moved] += 1e-5
    assert (hold(column, inputs, 200)[-1] - start)[:2] / 1e-5 == pytest.approx(gains, rel=0.01)


def test_column_a_refuses_an_operating_point_without_a_top_product():
    with pytest.raises(InputError, match="boilup should be above the reflux"):
        plant("column-a", operating_point={"reflux": 3.5})
