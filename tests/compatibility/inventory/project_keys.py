"""The keys of the project file and the words that they take, from `crossloop schema`."""

import json


def facts(site):
    schema = json.loads(site.call("schema").out)
    return _facts(schema, "project", schema["$defs"])


def _facts(schema, path, definitions):
    if "$ref" in schema:
        schema = definitions[schema["$ref"].rpartition("/")[2]]
    for alternative in (*schema.get("anyOf", ()), *schema.get("oneOf", ())):
        yield from _facts(alternative, path, definitions)
    for step, keyword in ((".*", "additionalProperties"), ("[]", "items")):
        if isinstance(schema.get(keyword), dict):
            yield from _facts(schema[keyword], path + step, definitions)
    yield from ((path, f"= {word}") for word in _words(schema))
    properties = schema.get("properties", {})
    for table in _variants(path, properties):
        for key, inner in properties.items():
            yield table, key
            yield from _facts(inner, f"{table}.{key}", definitions)


def _words(schema):
    return [schema["const"]] if "const" in schema else schema.get("enum", [])


def _variants(path, properties):
    """A block's keys depend on its kind, and a device's on its protocol."""
    words = [word for key in ("kind", "protocol") for word in _words(properties.get(key, {}))]
    return [f"{path}({word})" for word in words] or [path]
