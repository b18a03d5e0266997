"""`estimate_each`: the effects of several treatments, in one run."""

import os
from collections.abc import Mapping
from typing import Any

from paribus.data.table import Table, as_table
from paribus.each_result import Results
from paribus.each_settings import EachSettings
from paribus.options import Names
from paribus.runs.estimate_each import run


def estimate_each(
    data: Any,
    treatments: Names | Mapping[str, Mapping[str, Any]] | None = None,
    outcome: Names | None = None,
    covariates: Names | None = None,
    *,
    scratch: str | os.PathLike[str] | None = None,
    **settings: Any,
) -> Results:
    """Estimate the effect of each of several treatments, on one reading of the table.

    Each treatment's figures are those of `estimate` with it alone. One that can't be estimated is reported in
    `Results.failures`, and the others go on.

    Parameters
    ----------
    data : Spark, pandas, Polars or Arrow table
        As for `estimate`.
    treatments : list of str, or dict
        The treatments' columns, or patterns such as "uses_*". A dict gives each some settings of its own, which win
        over those that all share: {"recs": {}, "wallet": {"estimand": "att"}}.
    outcome : str or list of str
        The outcome's column, or several.
    covariates : str or list of str
        The columns to adjust for. They may include the treatments, since each is left out of its own.
    scratch : str or path, optional
        As for `estimate`.
    settings : optional
        Any other keyword of `estimate`, such as `by`, `margins`, `ratio_metrics`, `period` and `title`.

    Returns
    -------
    Results
        All the effects, adjusted as one family, and each treatment's own `Result`.

    Raises
    ------
    InputError
        If the settings can't be used, or no treatment can be estimated.

    Examples
    --------
    >>> table["mail"] = luck + noise > 0
    >>> results = paribus.estimate_each(table, ["coupon", "mail"], "spend", ["age"])
    >>> results.effects[["treatment", "outcome", "n"]]
      treatment outcome     n
    0    coupon   spend  5000
    1      mail   spend  5000
    """
    each = EachSettings.from_keys({"treatments": treatments, "outcome": outcome, "covariates": covariates} | settings)

    def opened() -> Table:
        table = as_table(data)
        table.use_scratch(scratch)
        return table

    return run(opened(), each, opened)
