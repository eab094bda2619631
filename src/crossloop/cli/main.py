"""The `crossloop` command. It imports only the module of the command that was asked for."""

import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from keyword import iskeyword
from typing import Annotated

import typer

from crossloop.cli.node_option import with_node_option
from crossloop.errors import InputError, Refused
from crossloop.garbage_collection import collect_seldom
from crossloop.operating_system import is_unix, require_linux

# In the order of the help page: first contact, running, testing, offline work, and those that have subcommands.
COMMANDS = (
    *("demo", "new", "examples", "init", "check", "probe"),
    *("run", "status", "get", "set", "reload", "switchover"),
    *("plant", "simulate", "test"),
    *("identify", "design", "import", "schema", "latency"),
    *("tune", "export", "users"),
)
_NEED_LINUX = ("demo", "probe", "run", "status", "get", "set", "reload", "switchover", "plant", "latency", "users")
_HELP = ("-h", "--help")


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"crossloop {version('crossloop')}")
        raise typer.Exit


def _root(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """A software PID controller, with decoupling, autotuning and a plant simulator. Start with `crossloop demo`."""


def build_app(names: Sequence[str], second_word: str = "") -> typer.Typer:
    """A command with arguments of its own may also have `SUBCOMMANDS`, which the second word then chooses from."""
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": list(_HELP), "max_content_width": 120},
    )
    app.callback()(_root)
    for name in names:
        module = import_module(f"crossloop.cli.commands.{name}{'_' * iskeyword(name)}")
        group = getattr(module, "SUBCOMMANDS", None)
        chosen = group is not None and any(second_word == each.name for each in group.registered_commands)
        if isinstance(command := group if chosen else module.command, typer.Typer):
            for one in command.registered_commands:
                one.callback = one.callback and with_node_option(one.callback)
            app.add_typer(command, name=name, no_args_is_help=True)
        else:
            app.command(name, context_settings=getattr(module, "CONTEXT", None))(with_node_option(module.command))
    return app


def main(arguments: Sequence[str] | None = None) -> None:
    # The matrices here are tiny, and idle BLAS threads would spin beside the scan.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):  # A name must not be fatal where the locale cannot spell it.
        sys.stdout.reconfigure(errors="backslashreplace")
        if not is_unix():  # Windows would write a redirected project or table in its code page.
            sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    if arguments is None:
        arguments = sys.argv[1:]
        collect_seldom()
    names = arguments[:1] if arguments and arguments[0] in COMMANDS else COMMANDS
    try:
        if arguments and arguments[0] in _NEED_LINUX and not any(word in _HELP for word in arguments):
            require_linux(f"`crossloop {arguments[0]}`")
        build_app(names, *arguments[1:2])(list(arguments), prog_name="crossloop")
    except (InputError, Refused) as error:
        from crossloop.cli.output import fail

        fail(error, as_json="--json" in arguments)
