"""The paths that `crossloop get` takes. No command lists them, so the nodes and the status suggest which to try."""

import json

from tests.compatibility.inventory import nodes
from tests.compatibility.inventory.keys import keys
from tests.compatibility.sites import STATE

_KINDS = {bool: "switch", str: "word"}


def facts(site):
    status = site.ask("status")
    figures = {key[1:] for key in keys({table: status[table] for table in ("scan", "devices")})}
    variables = {node for node, fact in nodes.facts(site) if fact in ("Double", "Boolean", "String")}
    for path in figures | variables:
        outcome = site.call("get", path, *STATE, "--json")
        if outcome.status == 0:
            owner, _, field = path.rpartition(".")
            kind = _KINDS.get(type(json.loads(outcome.out)["value"]))
            yield owner or "tags", f"{field}: {kind}" if kind else field
