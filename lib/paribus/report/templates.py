"""The pages' templates, with the helpers that they may call."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined, Template, UndefinedError

from paribus.diagnostics.rules.weights import IMBALANCE
from paribus.errors import counted
from paribus.report import answers, summary
from paribus.report.audit import audit_facts, heading
from paribus.report.canvas import ROW, own_style
from paribus.report.findings import percent, percent_interval
from paribus.report.numbers import DOUBT, figure, interval, p_value, shorten


@cache
def template(name: str) -> Template:
    environment = Environment(
        loader=PackageLoader("paribus.report", ""),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    helpers = (
        audit_facts,
        heading,
        counted,
        percent,
        percent_interval,
        figure,
        interval,
        p_value,
        summary.describe_trimming,
    )
    environment.globals |= {helper.__name__: helper for helper in helpers}
    environment.globals |= {"IMBALANCE": IMBALANCE, "DOUBT": DOUBT, "ROW": ROW, "answers": answers}
    environment.filters |= {"shorten": shorten, "commas": "{:,.0f}".format}
    return environment.get_template(name)


@contextmanager
def drawing() -> Iterator[None]:
    """Round whatever fills a template."""
    try:
        with own_style():
            yield
    except UndefinedError as error:  # the template's word for a missing key
        raise LookupError(error.message) from None
