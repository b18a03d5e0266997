"""A paragraph for a paper, which says what one run did. Its sources are given in full at its end."""

from collections import Counter
from collections.abc import Iterator

from paribus.errors import counted, quoted
from paribus.report.numbers import shorten
from paribus.results.record import Record, has_several_arms, is_event_study, split_comparisons

_SOURCES = {
    "Lin and Han 2022": "On regression-adjusted imputation estimators of the average treatment effect. "
    "arXiv:2212.05424",
    "Chernozhukov and others 2018": "Double/debiased machine learning for treatment and structural parameters. "
    "The Econometrics Journal 21",
    "Crump and others 2009": "Dealing with limited overlap in estimation of average treatment effects. Biometrika 96",
    "Li, Morgan and Zaslavsky 2018": "Balancing covariates via propensity score weighting. JASA 113",
    "Imbens and Angrist 1994": "Identification and estimation of local average treatment effects. Econometrica 62",
    "Anderson and Rubin 1949": "Estimation of the parameters of a single equation in a complete system of stochastic "
    "equations. Annals of Mathematical Statistics 20",
    "Callaway and Sant'Anna 2021": "Difference-in-differences with multiple time periods. Journal of Econometrics 225",
    "Chernozhukov and others 2022": "Long story short: omitted variable bias in causal machine learning. NBER 30302",
    "Semenova and Chernozhukov 2021": "Debiased machine learning of conditional average treatment effects and other "
    "causal functions. The Econometrics Journal 24",
    "Athey and Wager 2021": "Policy learning with observational data. Econometrica 89",
}
_POPULATIONS = {
    "ate": "over all units",
    "att": "over the treated",
    "atc": "over the controls",
    "overlap": "over the overlap population (Li, Morgan and Zaslavsky 2018)",
}
_METRICS = {
    "propensity": "cross-fitted log-odds of treatment",
    "rank": "the covariates' ranks",
    "standardized": "the standardized covariates",
    "mahalanobis": "the Mahalanobis distance",
    "euclidean": "the unscaled covariates",
    "auto": "a distance chosen for each search",
}
_MODELS = {
    "auto": "a ridge regression on a series of the covariates, with boosted trees where they improved it",
    "series": "a ridge regression on a series of the covariates",
    "boosting": "boosted trees",
    "linear": "a linear regression in each arm",
}
_STACKS = "a ridge regression on a series of the covariates, with a stack of learners for what it left"
_MOST_NAMES = 12


def describe_methods(record: Record) -> str:
    parts = _of_event_study(record) if is_event_study(record) else _of_estimate(record)
    version = record["run"]["versions"].get("paribus", "")
    text = " ".join([*parts, *_cautions(record), f"The analysis used paribus {version}".strip() + "."])
    cited = [f"{source}: {title}." for source, title in _SOURCES.items() if source in text]
    return f"{text} Sources: {' '.join(cited)}" if cited else text


def _names(names: list[str]) -> str:
    return quoted(names, _MOST_NAMES)


def _of_estimate(record: Record) -> Iterator[str]:
    settings, rows, columns = record["settings"], record["rows"], record["columns"]
    outcomes = ("the change in " if "before" in settings else "") + _names(settings["outcome"])
    outcomes += f" since {_names(settings['before'])}" if "before" in settings else ""
    yield f"We estimated the average effect of {quoted([settings['treatment']])} on {outcomes}, " + (
        f"among the units that the instrument {quoted([settings['instrument']])} moves (Imbens and Angrist 1994)."
        if "instrument" in settings
        else f"{_POPULATIONS[settings['estimand']]}{', as far as they were kept' * bool(rows['dropped'])}."
    )
    arms = quoted(columns["arms"][1:], _MOST_NAMES) if has_several_arms(record) else quoted([columns["treated"]])
    yield (
        f"It compares {counted(rows['treated'], 'unit')} with "
        f"{quoted([settings.get('instrument', settings['treatment'])])} "
        f"of {arms} and {rows['control']:,} with {quoted([columns['control']])}."
    )
    if rows["dropped"]:
        causes = ", ".join(f"{cause.replace('_', ' ')} {count:,}" for cause, count in rows["dropped_for"].items())
        which = f" for {quoted(settings['outcome'][:1])}" * (len(settings["outcome"]) > 1)
        yield f"Of {counted(rows['read'], 'row')}, {rows['dropped']:,} were left out{which} ({causes})."
    if rows.get("lost"):
        lost = Counter[str]()
        for own in rows["lost"]:
            lost[own["outcome"]] += own["rows"]
        counts = [f"{quoted([outcome])} in {counted(count, 'row')}" for outcome, count in lost.items()]
        yield f"Values were missing: {', '.join(counts[:_MOST_NAMES])}{', and others' * bool(counts[_MOST_NAMES:])}."
        yield {
            "drop": "Each outcome was studied on the rows that have it." * (len(settings["outcome"]) > 1),
            "common": "A row that lacks any outcome was left out for all.",
            "impute": "Units without an outcome stayed in the population, and theirs was taken to be missing at "
            "random.",
        }[settings["missing_outcomes"]] or "Outcomes were taken to be missing at random."
    diagnostics = split_comparisons(record)[0]["diagnostics"]
    is_large = any("settling" in fit for fit in diagnostics["outcomes"])
    yield from _adjustment(settings, [own["name"] for own in columns["covariates"]], _STACKS if is_large else None)
    if record["index"].get("recall") is not None:
        yield f"An approximate index found {record['index']['recall']:.0%} of the nearest donors."
    if any(own["missing"] for own in columns["covariates"]):
        yield "A missing covariate got the median or a level of its own, and an indicator."
    yield from _population(settings)
    yield _intervals(settings, settings.get("cluster"))
    if is_large:
        yield "They include an allowance for bias, from how the estimate moved as the learners saw more rows."
    yield from _further_questions(record)


def _adjustment(settings: Record, covariates: list[str], model: str | None = None) -> Iterator[str]:
    strata = list(dict.fromkeys(settings.get("exact", []) + settings.get("by", [])))
    if not covariates:
        within = f"within the strata of {_names(strata)}" if strata else "with no adjustment"
        yield f"The arms' means were compared {within}."
        return
    smoother = {
        "neighbors": f"its {settings['neighbors']} nearest neighbours"
        if "neighbors" in settings
        else "its nearest neighbours",
        "kernel": "a kernel smoother",
        "local-linear": "a local linear smoother",
        "forest": "an honest forest",
    }[settings["smoother"]]
    yield f"We adjusted for {counted(len(covariates), 'covariate')}: {_names(covariates)}."
    yield (
        f"Each unit's outcome under another arm was imputed from {smoother} in that arm, by "
        f"{_METRICS[settings['metric']]}{f', within the strata of {_names(strata)}' * bool(strata)} (Lin and Han 2022)."
    )
    name = settings["outcome_model"]
    if settings.get("calibrate", False) is True or (settings.get("calibrate") == "auto" and name == "auto"):
        yield "The weights were calibrated to balance the covariates."
    if "propensity_model" in settings:
        yield f"The propensities came from {shorten(settings['propensity_model'], 200)}."
    if name != "none":
        folds = (
            f"the folds of {quoted([settings['fold_column']])}"
            if "fold_column" in settings
            else f"{settings['folds']} folds"
        )
        fitted = (
            "fitted to all rows"
            if settings.get("folds") == 1
            else f"cross-fitted over {folds} (Chernozhukov and others 2018)"
        )
        yield f"What matching left was corrected by {model or _MODELS.get(name) or shorten(name, 200)}, {fitted}."


def _population(settings: Record) -> Iterator[str]:
    if "weights" in settings:
        yield f"Units had the sampling weights {quoted([settings['weights']])}."
    if trim := settings.get("trim"):
        limit = "the limit that gives the most precise effect" if trim == "auto" else f"{trim:g}"
        yield f"Units with a propensity below {limit} for any arm were trimmed (Crump and others 2009)."
    if "caliper" in settings:
        yield f"Units with no donor within a caliper of {settings['caliper']:g} were left out."


def _intervals(settings: Record, cluster: str | None) -> str:
    clustered = f", clustered by {quoted([cluster])}" if cluster else ""
    target = " They are for the effect on this sample." * (settings.get("target") == "sample")
    form = "invert a test (Anderson and Rubin 1949)" if "instrument" in settings else "use Student's t"
    return (
        f"The {100 * settings['level']:g}% intervals {form}, with standard errors from the influence "
        f"function{clustered}.{target}"
    )


def _further_questions(record: Record) -> Iterator[str]:
    settings = record["settings"]
    if settings.get("repeats", 1) > 1:
        yield f"We report the median of {settings['repeats']} runs with other seeds, and allow for their spread."
    if "by" in settings:
        yield f"Effects are also given by {_names(settings['by'])}."
    if len(record["effects"]) > 1 and "p_adjusted" in record["effects"][0]:
        yield "Joint intervals and adjusted p-values control the chance of any error among the effects."
    if "placebo" in settings:
        yield f"As placebo outcomes we used {_names(settings['placebo'])}."
    if record.get("sensitivity"):
        yield "We bounded the bias that a missing confounder could cause (Chernozhukov and others 2022)."
    if record.get("heterogeneity"):
        yield (
            f"We regressed the units' scores on {_names(settings['modifiers'])} (Semenova and Chernozhukov 2021), and "
            "valued a rule for whom to treat on held-out units (Athey and Wager 2021)."
        )


def _of_event_study(record: Record) -> Iterator[str]:
    settings, others = record["settings"], "never" if record["settings"]["comparison"] == "never" else "not yet"
    yield (
        f"We estimated the effect on {_names(settings['outcome'])} of a treatment that "
        f"{counted(record['overall']['n'], 'unit')} started in {counted(len(record['by_cohort']), 'cohort')}. Each "
        "cohort's "
        f"change since its last untreated time was compared with that of the units {others} treated (Callaway and "
        "Sant'Anna 2021). The overall effect is the mean of the cohorts' effects, weighed by their size."
    )
    yield from _adjustment(settings, settings.get("covariates", []))
    if settings.get("covariates"):
        yield "Covariates were taken from before the start. A cohort too small for so many folds had fewer."
    yield from _population(settings)
    yield _intervals(settings, settings.get("cluster", settings["unit"]))


def _cautions(record: Record) -> Iterator[str]:
    for key, said in (("serious", "The checks gave serious warnings"), ("accepted", "We accepted these warnings")):
        if codes := dict.fromkeys(warning["code"] for warning in record["warnings"] if warning.get(key)):
            yield f"{said}: {', '.join(codes)}."
