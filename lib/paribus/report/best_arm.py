"""The chart of the best arm for each unit."""

from paribus.report import plots
from paribus.report.charts import Chart
from paribus.report.numbers import common_error, figure, interval
from paribus.results.record import Record


def values(choice: Record) -> Chart:
    labelled = {
        "The best arm for each unit": choice["value"],
        "The best single arm": choice["single_value"],
        "Their difference": choice["advantage"],
    }
    error = common_error(labelled.values())
    rows = [[label, figure(row["estimate"], error), interval(row, error)] for label, row in labelled.items()]
    plot = plots.intervals("The value of choosing an arm for each unit", list(labelled.values()))
    return Chart(plot, rows, scale="gain for each unit, over the control")
