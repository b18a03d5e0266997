"""`event_study`: the effects of a staggered launch."""

import os
from typing import Any

from paribus.data.table import as_table
from paribus.errors import refuse, suggestion
from paribus.options import Names, options_of
from paribus.panel_result import EventStudy
from paribus.panels.settings import UNUSED, PanelSettings
from paribus.runs.event_study import run_event_study
from paribus.settings import Settings


def event_study(
    data: Any,
    unit: str | None,
    time: str,
    first_treated: str,
    outcome: Names,
    covariates: Names = (),
    *,
    comparison: str = PanelSettings.comparison,
    never: str = PanelSettings.never,
    scratch: str | os.PathLike[str] | None = None,
    **settings: Any,
) -> EventStudy:
    """Estimate the effects of a treatment that units started at different times, and then kept.

    Parameters
    ----------
    data : Spark, pandas, Polars or Arrow table
        One row for each unit and time. Units may enter and leave.
    unit : str or None
        The column that names each unit. None is for repeated cross-sections, which have other people at each time.
    time : str
        The column of times: numbers, dates or periods.
    first_treated : str
        The column of each unit's first treated time. For never, it is missing, 0 or past the last time.
    outcome : str or list of str
        The outcome's column, or several. Each has its own rows.
    covariates : str or list of str, optional
        Trends need be parallel only among units that are alike in these, at the last time before a cohort's start.
        In cross-sections, they are each person's own.
    comparison : {"never", "not-yet"}, default "never"
        Compare each cohort with the units that are never treated, or with all that aren't treated yet.
    never : {"auto", "zero", "missing"}, default "auto"
        Where 0 is also a time, "zero" says that a start of 0 means never, and "missing" that it doesn't.
    scratch : str or path, optional
        As for `estimate`.
    settings : optional
        window : the first and the last event time to estimate and to average, such as (-6, 12).

        anticipation : how many times before its start a unit may react. The base time is so much earlier, and no
        unit is a control while it may react. The default is 0.

        base : "universal", the default, compares each time before the start with the last untreated one, and
        "varying" with the one before it.

        And those of `estimate` that apply: by, weights, cluster, categorical, missing, accept, level, seed, decimal
        and dates. The covariates are adjusted for by regression. To match instead, name any of smoother, metric,
        outcome_model, propensity_model, calibrate, index, folds, trim, exact, caliper or cell_size, or a setting of
        the smoother or the index. Only matching depends on the seed, so only it gains from repeats.

    Returns
    -------
    EventStudy
        The effects by cohort and time, their averages, and warnings.

    Examples
    --------
    >>> stores = pd.DataFrame({"store": np.arange(2400) // 8, "week": np.arange(2400) % 8 + 1})
    >>> stores["launch"] = np.array([3, 5, 0])[stores.store % 3]
    >>> stores["sales"] = stores.week + 2 * stores.launch.between(1, stores.week) + noise[:2400] / 10
    >>> study = paribus.event_study(stores, "store", "week", "launch", "sales")
    >>> round(study.estimate, 1)
    2.0
    """
    known = [*options_of(PanelSettings), *(key for key in Settings.all_keys() if key not in UNUSED)]
    unknown = [key for key in settings if key not in (*known, *UNUSED)]
    refuse([f"event_study has no setting {key!r}. {suggestion(key, known)}" for key in unknown])
    roles = {"unit": unit, "time": time, "first_treated": first_treated, "outcome": outcome, "covariates": covariates}
    panel, table = PanelSettings.of(roles | {"comparison": comparison, "never": never} | settings), as_table(data)
    table.use_scratch(scratch)
    return run_event_study(table, panel)
