"""A station with a console, and a project whose names would do harm if anything took them for more than text."""

import tomllib
from contextlib import contextmanager

import tomlkit

from tests.station.rig import COLUMN, add_users, running
from tests.support import free_port, wait_until

PROJECT = "</title><script>window.hacked=1</script>"
LOOP = """<img src=x onerror="hacked=1"> &amp;'#?%/\\"""
UNIT = "<b>°C</b>"
DESCRIPTION = "<img src=x onerror=hacked=1> purity & [bold]reflux"
ADVICE = "<i>call</i> the shift leader"


def as_template(text):
    return text.replace("{", "{{").replace("}", "}}").replace("port = 1\n", "port = {port}\n")


def hostile_column():
    """Its loops are LOOP and `__proto__`."""
    data = tomllib.loads(COLUMN.format(port=1))
    data["name"] = PROJECT
    data["tags"]["top"] |= {"unit": UNIT, "comment": UNIT}
    data["loops"]["top"]["description"] = DESCRIPTION
    data["loops"] = {LOOP: data["loops"]["top"], "__proto__": data["loops"]["bottom"]}
    data["decouplers"]["column"]["loops"] = list(data["loops"])
    return as_template(tomlkit.dumps(data))


@contextmanager
def station(folder, project, **alarms):
    """Gives the running plant and the console's address. A loaded machine overruns, so that alarm is off."""
    address = f"127.0.0.1:{free_port()}"
    table = {"web": address, "alarms": alarms | {"overrun": {"enabled": False}}}
    with running(folder, "\n" + tomlkit.dumps({"station": table}), project) as plant:
        add_users(plant.state)
        wait_until(lambda: "the web console is at" in plant.log.read_text(), 120)
        yield plant, f"http://{address}/"
