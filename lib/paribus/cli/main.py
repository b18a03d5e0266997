"""Parse the arguments, run the command, and turn refusals into exit codes."""

import argparse
import atexit
import gc
import sys
from collections.abc import Sequence
from typing import Any

from paribus import __version__
from paribus.cli import compare, dose_response, estimate, estimate_each, event_study, predict, report, simulate
from paribus.engines.session import own_stderr
from paribus.errors import InputError
from paribus.numerics.memory import reuse_freed_memory

BAD_INPUT, INTERRUPTED = 2, 130

atexit.register(gc.freeze)  # else Python ends by collecting all that was imported, for a third of a second


def main(arguments: Sequence[str] | None = None, *, engine: str = "auto") -> None:
    """Return on success rather than exit, which Databricks' wheel tasks would count as a failure."""
    reuse_freed_memory()
    with own_stderr():
        try:
            flags = _flags(arguments)
            code = flags.pop("run")(flags, engine)
        except InputError as error:
            print(f"paribus: error: {error}", file=sys.stderr)
            code = BAD_INPUT
        except KeyboardInterrupt:
            print("paribus: interrupted", file=sys.stderr)
            code = INTERRUPTED
    if code:
        sys.exit(code)


def _flags(arguments: Sequence[str] | None) -> dict[str, Any]:
    parsed, others = _parser().parse_known_args(arguments)
    flags = vars(parsed)
    command = flags.pop("command")
    if others and others[0].startswith("-"):
        raise InputError(
            f"{command} has no flag {others[0].partition('=')[0]}. `paribus {command} --help` lists its flags."
        )
    if others:
        raise InputError(
            f"unrecognized arguments: {' '.join(others)}. Separate the items of a list with commas and no spaces, as "
            "in age,income."
        )
    return flags


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("paribus", description="What did this treatment cause?", allow_abbrev=False)
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True, metavar="command")
    for name, command in {
        "estimate": estimate,
        "estimate-each": estimate_each,
        "event-study": event_study,
        "dose-response": dose_response,
        "predict": predict,
        "compare": compare,
        "report": report,
        "simulate": simulate,
    }.items():
        own = commands.add_parser(
            name,
            help=command.__doc__,
            description=command.__doc__,
            allow_abbrev=False,
            argument_default=argparse.SUPPRESS,
        )
        command.add_flags(own)
        own.set_defaults(run=command.run)
    return parser
