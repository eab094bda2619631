"""Every command with its flags and arguments, from the help pages."""

import re


def facts(site, words=()):
    command, page = " ".join(("crossloop", *words)), site.call(*words, "--help").out
    for head, entry in _entries(page, "Options"):
        yield from ((command, fact) for fact in _option(head, entry))
    for number, (head, entry) in enumerate(_entries(page, "Arguments"), start=1):
        yield from ((command, fact) for fact in _argument(f"argument {number}", head, entry))
    for name, _ in _entries(page, "Commands"):
        yield from facts(site, (*words, name))


def _entries(page, heading):
    """The left column of each entry under a heading, and its whole text on one line."""
    section = re.search(rf"^{heading}:\n((?:  .*\n)+)", page, re.MULTILINE)
    for entry in re.split(r"\n(?=  \S)", section[1]) if section else ():
        yield re.split(r"\s{2,}", entry.strip())[0], " ".join(entry.split())


def _option(head, entry):
    flags = re.findall(r"(?<!\S)--?\w[\w-]*", head)
    value = head.rpartition(flags[-1])[2]
    for flag in flags:
        yield f"{flag} VALUE" if value else flag
        yield from (f"{flag} {choice}" for choice in _choices(value))
        yield from (f"{flag} from ${name}" for name in re.findall(r"env var: (\w+)", entry))
    if "required]" in entry:
        yield f"needs {flags[-1]}"


def _argument(name, head, entry):
    yield name
    yield from (f"{name} {choice}" for choice in _choices(head))
    if "<list" in head:
        yield f"{name} repeats"
    if "required]" in entry:
        yield f"needs {name}"


def _choices(text):
    listed = re.search(r"<(\S+\|\S+)>", text)
    return listed[1].split("|") if listed else ()
