import json

import pytest
from asyncua.ua import uaerrors

from tests.station.opcua.served import at, served, until

FLOW = """
name = "flow"
period = "20ms"
devices.plc = {{ protocol = "modbus", host = "127.0.0.1", port = {port}, timeout = "2s" }}
tags.flow = {{ device = "plc", address = "ir:0", type = "float32", range = [0, 100] }}
tags.valve = {{ device = "plc", address = "hr:0", type = "float32", range = [0, 100] }}
loops.flow = {{ pv = "flow", mv = "valve", mode = "auto", sp = 50, pid = {{ gain = 0.1, ti = 0.5 }} }}

[plant]
kind = "linear"
operating_point = {{ flow = 50, valve = 50 }}
model.flow.valve = {{ gain = 1, lags = [0.3], delay = 0.1 }}
"""


async def test_a_tuning_is_started_applied_and_rolled_back(tmp_path):
    with served(tmp_path, project=FLOW) as station:
        async with station.client("erin") as client:
            tuning, gain = at(client, "tuning"), at(client, "loops.flow.gain")

            async def finished():
                if not await at(client, "tuning.running").read_value():
                    return json.loads(await at(client, "tuning.result").read_value())
                return None

            with pytest.raises(uaerrors.BadInvalidState):
                await tuning.call_method("2:apply", "")
            announcement = await tuning.call_method("2:start", "auto", "flow", "", " ")
            assert "flow will stay in control" in announcement
            assert "No amplitude or band was given" in announcement
            proposal = await until(finished, 180)
            assert (proposal["outcome"], proposal["user"], proposal["way"]) == ("proposed", "erin", "OPC UA")
            assert (proposal["amplitude"], proposal["band"]) == ({"valve": 5}, {"flow": 5})
            assert await gain.read_value() == 0.1
            await tuning.call_method("2:apply", "flow")
            assert (await until(finished, 180))["outcome"] == "applied"
            assert await gain.read_value() == pytest.approx(proposal["controller"]["loops"][0]["gain"])
            await tuning.call_method("2:roll_back", "")
            assert await gain.read_value() == 0.1
            assert await at(client, "tuning.outcome").read_value() == "reverted"
