"""Prints the public interface, which each release stores as its `interface.json`."""

import inspect
import io
import json
import re
from contextlib import redirect_stdout, suppress

import paribus
from paribus.cli.main import main
from paribus.inference.warnings import RULES


def calls():
    """The parameters of everything that can be called. Those that may be passed by position have their place."""
    members = {f"Result.{name}": getattr(paribus.Result, name) for name in attributes()}
    members |= {name: getattr(paribus, name) for name in paribus.__all__ if name not in ("InputError", "Result")}
    for name, member in members.items():
        for place, parameter in enumerate(inspect.signature(member).parameters.values() if callable(member) else ()):
            how = "by name" if parameter.kind == parameter.KEYWORD_ONLY else place
            yield f"{name}: {parameter.name}, {how}" + (", required" if parameter.default is parameter.empty else "")


def attributes():
    return [name for name in vars(paribus.Result) if not name.startswith("_")]


def flags(command):
    with redirect_stdout(io.StringIO()) as said, suppress(SystemExit):
        main([command, "--help"])
    return re.findall(r"^  (--[a-z-]+)", said.getvalue(), re.MULTILINE)


def interface():
    return {
        "names": paribus.__all__,
        "attributes": attributes(),
        "calls": list(calls()),
        "estimate flags": flags("estimate"),
        "simulate flags": flags("simulate"),
        "warnings": list(RULES),
    }


if __name__ == "__main__":
    print(json.dumps(interface(), indent=1))
