"""What the installed crossloop offers, as seen from outside.

Each part yields pairs of a subject and a fact about it, such as `crossloop get` and `--json`. A later release may add
facts, except for those that begin with `needs`: these bind the user, so they may only go.
"""

import json
from collections import defaultdict

from tests.compatibility.inventory import (
    commands,
    fixtures,
    metrics,
    nodes,
    project_keys,
    python,
    replies,
    routes,
    signals,
)

_MODULES = commands, project_keys, python, fixtures, nodes, signals, metrics, routes, replies
PARTS = {module.__name__.rpartition(".")[2]: module for module in _MODULES}


def take(part, site):
    """The sorted facts of each subject. The site has to be running."""
    found = defaultdict(set)
    for subject, fact in PARTS[part].facts(site):
        found[subject].add(fact)
    return {subject: sorted(found[subject]) for subject in sorted(found)}


def write(path, offers):
    """As JSON, with a line for each subject."""
    lines = (f"{json.dumps(subject)}: {json.dumps(_without_stems(facts))}" for subject, facts in offers.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def _without_stems(facts):
    """The key `.scan` goes without saying beside `.scan.overruns`."""
    return [fact for fact in facts if not any(other.startswith((f"{fact}.", f"{fact}[")) for other in facts)]


def breaches(then, now):
    """Each way in which a program that was written against `then` could fail `now`."""
    for subject, facts in then.items():
        if subject not in now:
            yield f"{subject} is gone"
            continue
        for fact in sorted(set(facts) ^ set(now[subject])):
            if fact.startswith("needs ") and fact not in facts:
                yield f"{subject} now {fact}"
            elif not fact.startswith("needs ") and fact in facts:
                yield f"{subject} has lost: {fact}"
