"""Prints the public interface, which each release stores as its `interface.json`."""

import inspect
import io
import json
import re
from contextlib import redirect_stdout, suppress

import paribus
from paribus.cli.main import main
from paribus.diagnostics.warnings import CODES

RESULTS = ("Result", "EventStudy", "Results", "DoseResponse", "Comparison")
COMMANDS = ("estimate", "simulate", "event-study", "predict", "report", "estimate-each", "dose-response", "compare")


def calls():
    """The parameters of everything that can be called. Those that may be passed by position have their place."""
    members = {f"{kind}.{name}": getattr(getattr(paribus, kind), name) for kind in RESULTS for name in attributes(kind)}
    made_by_us = ("InputError", *RESULTS)
    members |= {name: getattr(paribus, name) for name in paribus.__all__ if name not in made_by_us}
    for name, member in members.items():
        for place, parameter in enumerate(inspect.signature(member).parameters.values() if callable(member) else ()):
            how = "by name" if parameter.kind == parameter.KEYWORD_ONLY else place
            yield f"{name}: {parameter.name}, {how}" + (", required" if parameter.default is parameter.empty else "")


def attributes(kind="Result"):
    return [name for name in dir(getattr(paribus, kind)) if not name.startswith("_")]


def flags(command):
    with redirect_stdout(io.StringIO()) as said, suppress(SystemExit):
        main([command, "--help"])
    return re.findall(r"^  (--[a-z-]+)", said.getvalue(), re.MULTILINE)


def interface():
    return {
        "names": paribus.__all__,
        "attributes": attributes(),
        "calls": list(calls()),
        "attributes of an event study": attributes("EventStudy"),
        **{f"attributes of {kind}": attributes(kind) for kind in RESULTS[2:]},
        **{f"{name} flags": flags(name) for name in COMMANDS},
        "warnings": CODES,
    }


if __name__ == "__main__":
    print(json.dumps(interface(), indent=1))
