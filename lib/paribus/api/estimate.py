"""`estimate`: the effect of one treatment."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from paribus.data.table import as_table
from paribus.estimator.smoothers import Smoother
from paribus.neighbors import Ann, Lsh
from paribus.options import Names, options_of
from paribus.result import Result
from paribus.runs.estimate import run
from paribus.settings import Settings


def estimate(
    data: Any,
    treatment: str,
    outcome: Names,
    covariates: Names | None = None,
    *,
    estimand: str | None = None,
    target: str = Settings.target,
    smoother: str | Smoother = Settings.smoother,
    metric: str = Settings.metric,
    outcome_model: Any = Settings.outcome_model,
    propensity_model: Any = "auto",
    calibrate: bool | str = Settings.calibrate,
    index: str | Ann | Lsh = Settings.index,
    folds: int | str = Settings.folds,
    seed: int = Settings.seed,
    repeats: int = Settings.repeats,
    treated: Any = None,
    control: Any = None,
    weights: str | None = None,
    trim: float | str | None = None,
    categorical: Names | None = None,
    missing: str = Settings.missing,
    missing_outcomes: str = Settings.missing_outcomes,
    exact: Names | None = None,
    caliper: float | None = None,
    by: Names | None = None,
    margins: bool = False,
    ratio_metrics: Mapping[str, Sequence[str]] | None = None,
    cluster: str | None = None,
    id: str | None = None,
    matches: bool = False,
    sensitivity: bool = False,
    benchmarks: Names | None = None,
    placebo: Names | None = None,
    modifiers: Names | None = None,
    cost: float | Mapping[Any, float] | None = None,
    before: Names | None = None,
    instrument: str | None = None,
    quantiles: float | Sequence[float] | None = None,
    event: str | None = None,
    horizons: float | Sequence[float] | None = None,
    accept: Names | None = None,
    period: str | None = None,
    title: str | None = None,
    level: float = Settings.level,
    decimal: str | None = None,
    dates: str | None = None,
    cell_size: int | None = None,
    scratch: str | os.PathLike[str] | None = None,
    fold_column: str | None = None,
    neighbors: int | None = None,
    neighbor_weights: str | Sequence[float] | None = None,
    bandwidth: Any = None,
    shape: str | None = None,
    ridge: float | None = None,
    trees: int | None = None,
    subsample: float | None = None,
    min_leaf: int | None = None,
    splits: str | None = None,
    min_share: float | None = None,
    balance: float | None = None,
    probes: int | None = None,
    overlap: float | None = None,
    tables: int | None = None,
    bucket_size: int | None = None,
) -> Result:
    """Estimate the average effect of a treatment on an outcome, adjusting for covariates.

    Parameters
    ----------
    data : Spark, pandas, Polars or Arrow table
        Any table that gives an Arrow stream will do. A Spark or pandas-on-Spark frame is
        processed on its cluster, and the others in this process. The result is the same.
    treatment : str
        The column that says who was treated. It must have two values, unless `control` is given.
    outcome : str or list of str
        The outcome's column, or several.
    covariates : str or list of str
        The columns to adjust for. They must not be affected by the treatment. An empty list compares the arms as
        they are, as in a trial. Here and in any list of columns, a pattern such as "prev_*" stands for all that match.
    estimand : {"ate", "att", "atc", "overlap"}, optional
        Average the effect over all units, the treated or the controls. "overlap" counts most the units that could as
        well have been in any arm. The default is "ate", or "att" with `before`.
    target : {"population", "sample"}, default "population"
        With "sample", the interval is for the effect on these very units, not on those that they were drawn from.
    smoother : str, Neighbors, Kernel, LocalLinear or Forest, default "neighbors"
        How donors are weighed: "neighbors", "kernel", "local-linear" or "forest", or an object such as Kernel().
    metric : {"auto", "propensity", "rank", "standardized", "mahalanobis", "euclidean"}, default "auto"
        How the distance between two units is measured. "auto" is "rank" on a small table or with few covariates, and
        else "propensity": the distance between log-odds of treatment that are learned outside each unit's fold.
    outcome_model : str or scikit-learn regressor, default "auto"
        Corrects what matching leaves: "auto", "series", "boosting", "linear" or "none".
    propensity_model : str or scikit-learn classifier, default "auto"
        Your own model of the treatment, or the import path of its class. Donors are then matched on its log-odds,
        unless `metric` says otherwise. Trimming, the overlap estimand and the sensitivity use it too.
    calibrate : bool or "auto", default "auto"
        Move the weights so that they balance what matching leaves. "auto" does so if the outcome model is "auto".
    index : str, Ann or Lsh, default "auto"
        How donors are found: "auto", "exact", "ann" or "lsh", or an object such as Ann(probes=12).
    folds : int or str, default 5
        The number of folds for cross-fitting, where 1 is none, or a column that holds them.
    seed : int, default 0
        Decides the folds and every sample.
    repeats : int, default 1
        Run so many times, with successive seeds, and report the median. The interval allows for their spread.
    treated : optional
        The treatment's value that means treated, where that isn't evident. With `control`, it may be a list.
    control : optional
        The treatment's value that the others are compared with. Each is an arm, or only those in `treated`.
    weights : str, optional
        The column of sampling weights. Their scale changes nothing.
    trim : float or "auto", optional
        Leave out the units whose propensity for some arm is below this. "auto" picks the limit that gives the most
        precise effect.
    categorical : str or list of str, optional
        Covariates whose numbers are codes.
    missing : {"fill", "drop", "error"}, default "fill"
        What to do with a row that lacks a covariate.
    missing_outcomes : {"drop", "impute", "common"}, default "drop"
        What to do with a row that lacks an outcome. "drop" leaves it out for that outcome alone, and "common" for
        all. "impute" keeps it in the population, and imputes its outcome from like units of each arm.
    exact : str or list of str, optional
        Columns that donors must match exactly.
    caliper : float, optional
        Drop the units whose nearest donor is farther than this.
    by : str or list of str, optional
        Columns whose groups each get an effect. They are matched exactly.
    margins : bool, default False
        With several columns in `by`, also give an effect for each level of each column alone.
    ratio_metrics : dict, optional
        Quotients of two columns' means, by their names, such as {"order_value": ("revenue", "orders")}. Each gets rows
        in `Result.effects`.
    cluster : str, optional
        The column of clusters, for cluster-robust standard errors.
    id : str, optional
        The column that names each row in `Result.units` and `Result.matches`.
    matches : bool, default False
        Say who was matched with whom, in `Result.matches`. On Spark, that needs `id`.
    sensitivity : bool, default False
        Say how strong a missing confounder would have to be. See `Result.sensitivity` and `Result.bounds`.
    benchmarks : str or list of str, optional
        Covariates to compare such a confounder with. They turn `sensitivity` on.
    placebo : str or list of str, optional
        Outcomes that the treatment can't have moved. An effect on one is a serious warning.
    modifiers : str or list of str, optional
        Columns that the effect on the first outcome may vary with. They are adjusted for too. See
        `Result.heterogeneity` and `Result.predict`.
    cost : float or dict, optional
        What it costs to treat one unit, in the first outcome's units. The rule treats those who gain more. With
        several arms, a dict gives each its own, and one that isn't listed costs nothing. See `Result.best_arm`.
    before : str or list of str, optional
        Each outcome's value from before the treatment. The effect is then on the change: a difference in differences.
    instrument : str, optional
        A yes/no column that moves the treatment, and the outcome only through it. The effect is then the compliers'.
    quantiles : float or list of float, optional
        Shares between 0 and 1, such as 0.5 for the median. The arms' quantiles are compared in `Result.quantiles`.
    event : str, optional
        A yes/no column. The outcome is then a time, which ended with the event or else is censored. The effect is on
        its mean up to the last of the horizons.
    horizons : float or list of float, optional
        With `event`, the times at which the arms' survival and restricted mean are compared, in `Result.survival`.
    accept : str or list of str, optional
        Warnings that you have looked into, each as "code" or "code:subject". They become notes.
    period, title : str, optional
        The time that the data cover, such as "2026-W45", and a heading. Both stand in the report, and the period also
        in the table of effects.
    level : float, default 0.95
        The level of the intervals.
    decimal : {".", ","}, optional
        The decimal mark of numbers that are held as text. By default it is detected.
    dates : {"day-first", "month-first"}, optional
        The order in dates such as 01/02/2026. By default a column's own values settle it.
    cell_size : int, optional
        The number of rows in one task. By default it is up to 262,144, and less in a wide table.
    scratch : str or path, optional
        A folder or the start of a table's name for intermediate data, where Spark Connect may not cache.
    fold_column, neighbors, neighbor_weights, bandwidth, shape, ridge, trees, subsample, min_leaf, splits, \
    min_share, balance, probes, overlap, tables, bucket_size : optional
        As in a settings file, for a smoother or an index that is given by its name. So a result's `settings` can be
        passed as keywords.

    Returns
    -------
    Result
        The effects with their intervals, diagnostics and warnings.

    Raises
    ------
    InputError
        If the data or the settings can't be used. The message names the cause and the way out.

    Examples
    --------
    >>> import numpy as np, pandas as pd, paribus
    >>> age, luck, noise = np.random.default_rng(0).normal(size=(3, 5000))
    >>> table = pd.DataFrame({"age": age, "coupon": age + 2 * luck > 0})
    >>> table["spend"] = 3 * age + 2 * table.coupon + noise
    >>> result = paribus.estimate(table, "coupon", "spend", ["age"])
    >>> round(result.estimate, 1)
    2.0
    """
    given = {key: value for key, value in locals().items() if key not in ("data", "scratch")}
    keys = {key: value for key, value in given.items() if value is not None or key in options_of(Settings)}
    if fold_column is not None and folds == Settings.folds:
        del keys["folds"]
    settings = Settings.from_keys(keys)
    table = as_table(data)
    table.use_scratch(scratch)
    return run(table, settings)
