"""The pytest fixtures and their bench, as a user's own test finds them."""

import json
import subprocess
import sys

from tests.support import ROOT


def facts(site):
    options = "--noconftest", "-p", "no:cacheprovider", "--crossloop-virtual"
    command = [sys.executable, "-m", "pytest", *options, ROOT / "tests/compatibility/inventory/users_test_file.py"]
    done = subprocess.run(command, cwd=site.folder, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
    return json.loads((site.folder / "fixtures.json").read_text())
