"""The keys of a JSON document."""


def keys(document, path=""):
    """Each as a path, such as `.controller.loops[].gain`."""
    if isinstance(document, dict):
        for key, value in document.items():
            yield f"{path}.{key}"
            yield from keys(value, f"{path}.{key}")
    elif isinstance(document, list):
        for value in document:
            yield from keys(value, f"{path}[]")
