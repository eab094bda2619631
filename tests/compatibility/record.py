"""Record the installed crossloop as a release: `record SCRATCH TARGET`, with its source in `SCRATCH/source`."""

import getpass
import json
import os
import re
import shutil
import socket
import sys
from pathlib import Path

from tests.compatibility import inventory
from tests.compatibility.inventory.python import documented_names
from tests.compatibility.sites import Site
from tests.compatibility.usage import use

FILES = Path(__file__).parent / "files"
_LEFT_OUT = shutil.ignore_patterns("__pycache__", "*.lock", "*.sock", "own")
"""`pki/own` names this machine, and holds a private key."""


def record(scratch, target):
    if target.exists():
        sys.exit(f"{target} is recorded already")
    os.environ["SUDO_USER"] = "commissioner"  # The name in the audit trail.
    draft = scratch / "draft"
    shutil.copytree(FILES, draft / "site", ignore=_LEFT_OUT)
    names = documented_names((scratch / "source/docs/api.md").read_text(encoding="utf-8"))
    (draft / "site/names.txt").write_text("\n".join(names) + "\n")

    print("using the release, which takes some minutes", flush=True)
    used = Site(draft / "site", scratch / "used")
    (draft / "expected.json").write_text(json.dumps(use(used), indent=1) + "\n")
    shutil.copytree(used.state, draft / "site/state", ignore=_LEFT_OUT)
    _thin_out(draft / "site/state")

    print("listing what it offers", flush=True)
    (draft / "offers").mkdir()
    with Site(draft / "site", scratch / "listed").running() as site:
        for part in inventory.PARTS:
            inventory.write(draft / "offers" / f"{part}.json", inventory.take(part, site))

    _refuse_traces_of_this_machine(draft, scratch)
    shutil.copytree(draft, target)
    print(f"recorded in {target}")


def _thin_out(state):
    for data in state.glob("tuning/*/data.csv"):
        header, *rows = data.read_text(encoding="utf-8").splitlines(keepends=True)
        data.write_text("".join([header, *rows[::50]]), encoding="utf-8")
    for report in state.glob("tuning/*/report.html"):
        report.write_text("<!doctype html><title>The report, without its pictures</title>\n")


def _refuse_traces_of_this_machine(draft, scratch):
    traces = [f"{scratch}/", f"{Path.cwd()}/", f"{Path.home()}/", socket.gethostname(), f'"{getpass.getuser()}"']
    pattern = re.compile(rf"(?<!\w)({'|'.join(map(re.escape, traces))})".encode())
    for file in draft.rglob("*"):
        if file.is_file() and (found := pattern.search(file.read_bytes())):
            sys.exit(f"{file.relative_to(draft)} would give away {found[0].decode()}")


if __name__ == "__main__":
    record(*map(Path, sys.argv[1:]))
