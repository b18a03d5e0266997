"""The sentences that every kind of study shares, and the sources."""

from collections.abc import Iterable, Iterator, Mapping

from paribus.errors import counted, quoted
from paribus.report.numbers import shorten
from paribus.results.record import Record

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
MOST_NAMES = 12


def listed(names: list[str]) -> str:
    return quoted(names, MOST_NAMES)


def adjustment(settings: Record, covariates: list[str], model: str | None = None) -> Iterator[str]:
    strata = list(dict.fromkeys(settings.get("exact", []) + settings.get("by", [])))
    if not covariates:
        within = f"within the strata of {listed(strata)}" if strata else "with no adjustment"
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
    yield f"We adjusted for {counted(len(covariates), 'covariate')}: {listed(covariates)}."
    yield (
        f"Each unit's outcome under another arm was imputed from {smoother} in that arm, by "
        f"{_METRICS[settings['metric']]}{f', within the strata of {listed(strata)}' * bool(strata)} (Lin and Han 2022)."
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


def population(settings: Record) -> Iterator[str]:
    if "weights" in settings:
        yield f"Units had the sampling weights {quoted([settings['weights']])}."
    if trim := settings.get("trim"):
        limit = "the limit that gives the most precise effect" if trim == "auto" else f"{trim:g}"
        yield f"Units with a propensity below {limit} for any arm were trimmed (Crump and others 2009)."
    if "caliper" in settings:
        yield f"Units with no donor within a caliper of {settings['caliper']:g} were left out."


def intervals(settings: Record, cluster: str | None) -> str:
    clustered = f", clustered by {quoted([cluster])}" if cluster else ""
    target = " They are for the effect on this sample." * (settings.get("target") == "sample")
    form = "invert a test (Anderson and Rubin 1949)" if "instrument" in settings else "use Student's t"
    return (
        f"The {100 * settings['level']:g}% intervals {form}, with standard errors from the influence "
        f"function{clustered}.{target}"
    )


def _cautions(record: Record) -> Iterator[str]:
    for key, said in (("serious", "The checks gave serious warnings"), ("accepted", "We accepted these warnings")):
        if codes := dict.fromkeys(warning["code"] for warning in record["warnings"] if warning.get(key)):
            yield f"{said}: {', '.join(codes)}."


def paragraph(record: Record, parts: Iterable[str], sources: Mapping[str, str] | None = None) -> str:
    """The sentences, the warnings and the release, and then the sources that are cited."""
    version = record["run"]["versions"].get("paribus", "")
    text = " ".join([*parts, *_cautions(record), f"The analysis used paribus {version}".strip() + "."])
    cited = [f"{source}: {title}." for source, title in {**_SOURCES, **(sources or {})}.items() if source in text]
    return f"{text} Sources: {' '.join(cited)}" if cited else text
