"""`dose_response`: the mean outcome at each dose."""

import os
from collections.abc import Sequence
from typing import Any

from paribus.data.table import as_table
from paribus.dose_result import DoseResponse
from paribus.errors import refuse, suggestion
from paribus.options import Names
from paribus.questions.doses.settings import UNUSED, DoseSettings
from paribus.runs.dose_response import run_dose_response
from paribus.settings import Settings


def dose_response(
    data: Any,
    dose: str,
    outcome: str,
    covariates: Names,
    *,
    doses: Sequence[float] = (),
    ranges: int | None = None,
    scratch: str | os.PathLike[str] | None = None,
    **settings: Any,
) -> DoseResponse:
    """Estimate the mean outcome that the population would have if every unit got the same dose, for each dose.

    Parameters
    ----------
    data : Spark, pandas, Polars or Arrow table
        One row for each unit.
    dose : str
        The column of amounts, such as a discount. It may be skewed, have only a few values, or be zero for many.
    outcome : str
        The outcome's column.
    covariates : str or list of str
        The columns to adjust for, which were all settled before the dose. For a trial, give an empty list.
    doses : list of float, optional
        The curve's points. By default they are about twenty, at even steps through the units.
    ranges : int, optional
        Into how many ranges the dose is cut for the weights. The default is 4, or fewer under 1,000 rows. More follow
        the dose more closely, and take longer. A dose that many units share has a range of its own.
    scratch : str or path, optional
        As for `estimate`.
    settings : optional
        Those of `estimate` that apply: by, cluster, weights, trim, exact, caliper, smoother, metric, outcome_model,
        propensity_model, calibrate, index, folds, seed, categorical, missing, id, accept, level, decimal, dates and
        cell_size, and those of the smoother and the index.

    Returns
    -------
    DoseResponse
        The curve with its joint band, its slope, and warnings.

    Examples
    --------
    >>> offers = pd.DataFrame({"loyalty": np.arange(2400) % 7})
    >>> offers["discount"] = 5 * ((np.arange(2400) % 11 + offers.loyalty // 2) % 3)
    >>> offers["spend"] = 20 + offers.loyalty + 0.4 * offers.discount + noise[:2400] / 10
    >>> response = paribus.dose_response(offers, "discount", "spend", ["loyalty"])
    >>> round(response.estimate, 1)
    0.4
    """
    known = Settings.all_keys()
    taken = [key for key in known if key not in UNUSED]
    refuse([f"dose_response has no setting {key!r}. {suggestion(key, taken)}" for key in settings if key not in known])
    named = {"dose": dose, "outcome": outcome, "covariates": covariates, "doses": doses, "ranges": ranges}
    own, table = DoseSettings.of(named | settings), as_table(data)
    table.use_scratch(scratch)
    return run_dose_response(table, own)
