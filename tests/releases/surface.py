"""Prints the public interface, which each release stores as its `interface.json`."""

import inspect
import io
import json
import re
from contextlib import redirect_stdout, suppress

import paribus
from paribus.cli.main import main
from paribus.inference.warnings import OF_PANELS, RULES


def calls():
    """The parameters of everything that can be called. Those that may be passed by position have their place."""
    members = {f"Result.{name}": getattr(paribus.Result, name) for name in attributes()}
    members |= {f"EventStudy.{name}": getattr(paribus.EventStudy, name) for name in attributes(paribus.EventStudy)}
    made_by_us = ("InputError", "Result", "EventStudy")
    members |= {name: getattr(paribus, name) for name in paribus.__all__ if name not in made_by_us}
    for name, member in members.items():
        for place, parameter in enumerate(inspect.signature(member).parameters.values() if callable(member) else ()):
            how = "by name" if parameter.kind == parameter.KEYWORD_ONLY else place
            yield f"{name}: {parameter.name}, {how}" + (", required" if parameter.default is parameter.empty else "")


def attributes(kind=paribus.Result):
    return [name for name in vars(kind) if not name.startswith("_")]


def flags(command):
    with redirect_stdout(io.StringIO()) as said, suppress(SystemExit):
        main([command, "--help"])
    return re.findall(r"^  (--[a-z-]+)", said.getvalue(), re.MULTILINE)


def interface():
    return {
        "names": paribus.__all__,
        "attributes": attributes(),
        "calls": list(calls()),
        "attributes of an event study": attributes(paribus.EventStudy),
        **{f"{name} flags": flags(name) for name in ("estimate", "simulate", "event-study", "predict", "report")},
        "warnings": [*RULES, *OF_PANELS],
    }


if __name__ == "__main__":
    print(json.dumps(interface(), indent=1))
