"""Small projects for the simulator's tests."""

from pathlib import Path

from crossloop.config.loader import parse_project

# Wood-Berry, twenty times faster than with its minutes read as seconds, so that a response takes half a second.
COLUMN = """
name = "column"
period = "20ms"

[devices.plc]
protocol = "modbus"
host = "127.0.0.1"
port = 5020

[tags]
top = { device = "plc", address = "ir:0", type = "float32", range = [0, 100] }
bottom = { device = "plc", address = "ir:2", type = "float32", range = [0, 100] }
reflux = { device = "plc", address = "hr:0", type = "float32", range = [0, 100] }
steam = { device = "plc", address = "hr:2", type = "float32", range = [0, 100] }

[loops]
top = { pv = "top", mv = "reflux", mode = "auto", sp = 50, pid = { gain = 0.4, ti = 0.835 } }
bottom = { pv = "bottom", mv = "steam", mode = "auto", sp = 50, pid = { gain = -0.1, ti = 0.72 } }

[plant]
kind = "linear"
operating_point = { top = 50, bottom = 50, reflux = 40, steam = 60 }
model.top.reflux = { gain = 12.8, lags = [0.835], delay = 0.05 }
model.top.steam = { gain = -18.9, lags = [1.05], delay = 0.15 }
model.bottom.reflux = { gain = 6.6, lags = [0.545], delay = 0.35 }
model.bottom.steam = { gain = -19.4, lags = [0.72], delay = 0.15 }
"""

DECOUPLER = """
[decouplers.column]
loops = ["top", "bottom"]
structure = "inverted"
terms = [
    { to = "reflux", from = "steam", gain = 1.4766, lead = 0.835, lag = 1.05, delay = 0.1 },
    { to = "steam", from = "reflux", gain = 0.3402, lead = 0.72, lag = 0.545, delay = 0.2 },
]
"""

LINEAR_HEATER = """
kind = "linear"
operating_point = { temperature = 40, power = 20 }
model.temperature.power = { gain = 2, lags = [0.2] }
"""


def heater(device='protocol = "s7", host = "127.0.0.1", port = 1102', plant=LINEAR_HEATER, period=0.01):
    """One loop whose reset time cancels the plant's lag, which leaves a closed loop with a lag of 0.2 s."""
    if "s7" in device:
        temperature, power, limiter = "DB1.DBW0", "DB2.DBD0", "DB1.DBX2.0"
    elif "modbus" in device:
        temperature, power, limiter = "hr:0", "hr:10", "coil:0"
    else:
        temperature, power, limiter = (f"nsu=urn:oven;s={name}" for name in ("T", "P", "Door"))
    return f"""
name = "heater"
period = {period}
devices.plc = {{ {device} }}

[tags]
temperature = {{ device = "plc", address = "{temperature}", type = "int16", raw = [0, 27648], range = [0, 100] }}
power = {{ device = "plc", address = "{power}", type = "float32", range = [0, 100], unit = "%" }}
door = {{ device = "plc", address = "{limiter}", type = "bool" }}

[loops.heat]
pv = "temperature"
mv = "power"
mode = "auto"
sp = 40
pid = {{ gain = 0.5, ti = 0.2 }}

[plant]
{plant}
"""


def project(text, folder=Path()):
    return parse_project(text, folder / "project.toml")


def save(folder, project_text, scenario_text):
    """Write both files, and give the path of the scenario."""
    (folder / "project.toml").write_text(project_text)
    (path := folder / "test.toml").write_text(f'project = "project.toml"\n{scenario_text}')
    return path
