"""Callaway and Sant'Anna's estimator in the package diff-diff: doubly robust, with analytic errors."""

import json
import sys
import warnings

import pandas as pd
from diff_diff import CallawaySantAnna


def fit(table, roles, covariates=None, **settings):
    """`roles` are the columns of the unit, the time, the start and the outcome."""
    unit, time, start, outcome = roles
    estimator = CallawaySantAnna(**{"estimation_method": "dr", "base_period": "universal"} | settings)
    with warnings.catch_warnings(action="ignore"):
        return estimator.fit(table, outcome, unit, time, start, covariates, aggregate="all")


def whole_study(path, covariates):
    found = fit(pd.read_parquet(path), ("unit", "time", "start", "y"), covariates.split(","))
    tables = {"by_event_time": found.event_study_effects, "by_cohort": found.group_effects}
    return {"overall": {"estimate": found.overall_att, "std_error": found.overall_se}} | {
        name: {str(key): [row["effect"], row["se"]] for key, row in rows.items()} for name, rows in tables.items()
    }


def plain_effects(path, roles, settings):
    found = fit(pd.read_csv(path), roles.split(","), **json.loads(settings))
    cells = found.group_time_effects.items()
    return {
        "effects": [[int(cohort), int(time), row["effect"], row["se"]] for (cohort, time), row in cells],
        "by_event_time": [[int(since), row["effect"], row["se"]] for since, row in found.event_study_effects.items()],
        "by_cohort": [[int(cohort), row["effect"], row["se"]] for cohort, row in found.group_effects.items()],
    }


if __name__ == "__main__":
    print(json.dumps({"study": whole_study, "effects": plain_effects}[sys.argv[1]](*sys.argv[2:])))
