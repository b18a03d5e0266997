"""The settings of a job: where its data and its result lie. A settings file holds them beside the method's."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from paribus.diagnostics.warnings import CODES
from paribus.errors import InputError, refuse, suggestion
from paribus.options import check_choice, names, option, options_of
from paribus.results.warnings import StudyWarning
from paribus.settings import Settings

_FAILURES = ("overall", "serious", *CODES)
ENGINES = ("auto", "spark", "local")


@dataclass(frozen=True)
class Job:
    input: str = option(None, "a file, a folder, a glob or a catalog table")
    where: str | None = option(None, "a Spark SQL condition that rows must meet")
    output: str | None = option(None, "the folder for result.json and report.html")
    output_table: str | None = option(None, "a catalog table to append the effects to, once for each run")
    units: bool = option(False, "also write units/, with one row for each unit", bool)
    overwrite: bool = option(False, "replace an earlier result", bool)
    engine: str = option("auto", "spark, local, or auto to choose by the input")
    scratch: str | None = option(None, "a folder or the start of a table's name, where Spark Connect may not cache")
    fail_on: tuple[str, ...] = option(
        (), "overall, serious, or codes of warnings: exit with 3 after writing the result", names
    )
    dry_run: bool = option(False, "check the table and print the plan", bool)
    json: bool = option(False, "print the result as JSON", bool)
    quiet: bool = option(False, "show no progress", bool)
    verbose: bool = option(False, "show Spark's own log", bool)

    def __post_init__(self) -> None:
        if self.input is None:
            raise InputError("Name the table with --input.")
        for key, (_, declared) in options_of(self).items():
            value, kind = getattr(self, key), {bool: "true or false", str: "text"}.get(declared.parse)  # type: ignore[call-overload]
            if kind and value is not None and type(value) is not declared.parse:
                raise InputError(f"{key} must be {kind}, not {value!r}.")
        check_choice("engine", self.engine, ENGINES)
        if self.units and not (self.output or self.dry_run):
            raise InputError("--units writes into the result's folder. Name one with --output.")
        codes = self.fail_on if isinstance(self.fail_on, list | tuple) else names(str(self.fail_on))
        refuse(
            [
                f"There is no warning {code!r}. {suggestion(str(code), _FAILURES)}"
                for code in codes
                if code not in _FAILURES
            ]
        )
        object.__setattr__(self, "fail_on", tuple(codes))

    def fails_on(self, warning: StudyWarning) -> bool:
        """`overall` passes a serious warning that is only about a group."""
        grades = ["serious", "overall"] if warning.group is None else ["serious"]
        return not warning.accepted and bool({warning.code, *grades * warning.serious} & set(self.fail_on))


def configure(flags: Mapping[str, Any], engine: str) -> tuple[Job, dict[str, Any]]:
    """The job, and the other keys. Flags win over the file that `--config` names."""
    given = dict(flags)
    stored = _read_config(given.pop("config")) if "config" in given else {}
    overruled = Settings.keys_overruled(stored, given)
    keys: dict[str, Any] = (
        {"engine": engine} | {key: value for key, value in stored.items() if key not in overruled} | given
    )
    own = {key: keys.pop(key) for key in options_of(Job) if key in keys}
    return Job(**own), keys


def _read_config(path: str) -> dict[str, Any]:
    try:
        raw = Path(path).read_bytes()
        stored = tomllib.loads(raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"))
    except OSError as error:
        raise InputError(f"Can't read the settings file {path}: {error.strerror}.") from None
    except ValueError as error:
        raise InputError(f"The settings file {path} isn't TOML in UTF-8: {error}.") from None
    return {key.replace("-", "_"): value for key, value in stored.items()}
