import json

import pytest


@pytest.fixture
def saved(tmp_path):
    def save(name, content, encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(content.replace("\n", "\r\n").encode(encoding) if isinstance(content, str) else content)
        return path

    return save


class Imported:
    def __init__(self, outcome):
        self.status, self.document = outcome.status, json.loads(outcome.out)
        self.tags = self.document.get("tags", {})
        self.addresses = {name: tag["address"] for name, tag in self.tags.items()}
        self.skipped = {entry["name"]: entry["reason"] for entry in self.document.get("skipped", [])}
        self.warnings = " ".join(self.document.get("warnings", []))
        self.error = self.document.get("error", "")


@pytest.fixture
def imported(cli):
    return lambda *arguments: Imported(cli("import", *arguments, "--json"))
