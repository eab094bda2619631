"""The station's OPC UA nodes: their ids and types, who may write them, and the arguments of the methods."""

import asyncio

from asyncua import ua

from tests.compatibility.scada import client

NAMESPACE = "urn:crossloop:rig"
_AT_ONCE = 500


def facts(site):
    return asyncio.run(_facts(site))


async def _facts(site):
    async with client(site) as scada:
        namespaces = await scada.get_namespace_array()
        found = [(uri, f"namespace {index}") for index, uri in enumerate(namespaces) if uri.startswith("urn:crossloop")]
        references = await _browse(scada, namespaces.index(NAMESPACE))
        variables = [one.NodeId for one in references if one.NodeClass == ua.NodeClass.Variable]
        types = await _read(scada, variables, ua.AttributeIds.DataType)
        access = await _read(scada, variables, ua.AttributeIds.AccessLevel)
        for one in references:
            found.append((one.NodeId, one.NodeClass.name))
            if one.NodeClass == ua.NodeClass.Object:
                found.append((one.NodeId, _type_name(one.TypeDefinition)))
            if one.BrowseName.Name in ("InputArguments", "OutputArguments"):
                arguments = await scada.get_node(one.NodeId).read_value()
                listed = ", ".join(f"{argument.Name} {_type_name(argument.DataType)}" for argument in arguments)
                found.append((one.NodeId, f"({listed})"))
        for node, data_type, level in zip(variables, types, access, strict=True):
            found.append((node, _type_name(data_type)))
            found += [(node, right.name) for right in ua.AccessLevel.parse_bitfield(level)]
    return [_folded(node, fact) for node, fact in found if fact not in ("Variable", "CurrentRead")]


def _folded(node, fact):
    """The parts of a node, such as `top/EURange`, go on that node's line."""
    owner, slash, part = getattr(node, "Identifier", node).partition("/")
    return owner, f"{slash}{part} {fact}".strip()


def _type_name(node):
    return ua.ObjectIdNames[node.Identifier] if node.NamespaceIndex == 0 else str(node.Identifier)


async def _browse(scada, namespace):
    """All that lies under Objects in a namespace."""
    found, level = {}, [scada.nodes.objects]
    while level:
        children = [one for node in level for one in await node.get_children_descriptions()]
        new = {one.NodeId: one for one in children if one.NodeId.NamespaceIndex == namespace}
        level = [scada.get_node(node) for node in new.keys() - found.keys() if not _like_another(node.Identifier)]
        found |= new
    return list(found.values())


def _like_another(name):
    """All alarms have the same parts, so one stands for them."""
    return name.startswith("alarms.") and not name.startswith("alarms.trip.high")


async def _read(scada, nodes, attribute):
    values = []
    for start in range(0, len(nodes), _AT_ONCE):
        values += await scada.uaclient.read_attributes(nodes[start : start + _AT_ONCE], attribute)
    return [value.Value.Value for value in values]
