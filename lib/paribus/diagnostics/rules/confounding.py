"""Signs that the estimate is biased, because the arms can't be made alike."""

import math

import numpy as np

from paribus.diagnostics.glance import Glance
from paribus.diagnostics.rules.evidence import Doubt, Doubts, Evidence
from paribus.diagnostics.tallies import ARMS
from paribus.errors import counted, quoted
from paribus.estimator.record import Record
from paribus.estimator.scores import NEITHER

IMBALANCE = 0.1
_APART = 1.25  # arms that only touch are still about 1.7 standard deviations apart after weighting
_STRAINED_SHARE = 0.3
_LONG_GAP = 60  # chance leaves such a gap only where the odds are worse than 20 to 1
_UNSUPPORTED_SHARE = 0.03
_SHORT_GAP, _MOST_OF_AN_ARM = 15, 0.6  # a small table can't have a long one
_THIN_GAP = 20
_BEYOND_CHANCE = 3
# These are in standard errors of the estimate.
_DISAGREEMENT = 4  # between the series and the final model. Half of it gets a note.
_LEANING = 8
_LEANING_WHERE_THIN = 2.5
_UNSETTLED, _UNSETTLED_AND_NO_SLOWER = 2.5, 1.25  # the last step, for each doubling of the learners' units


def poor_overlap(evidence: Evidence) -> Doubts:
    if sign := _sign_of_poor_overlap(evidence):
        yield Doubt(f"The arms overlap poorly: {sign}. {_remedy(evidence)}", serious=True)
        return
    for place, glance in evidence.glance.of_groups(2 * _SHORT_GAP) if len(evidence.groups) > 1 else ():
        if (group := evidence.groups.get(place)) is not None and (sign := _sign_of_a_gap(glance, evidence)):
            yield Doubt(
                f"The arms overlap poorly in group {group!r}: {sign}. {_remedy(evidence)}", serious=True, group=group
            )


def _remedy(evidence: Evidence) -> str:
    settings = evidence.study.settings
    if settings.is_tilted:
        advice = "Use a caliper or a filter" + ", or set the estimand to overlap" * (settings.estimand != "overlap")
    else:
        advice = (
            f"Set trim to auto, which would keep about {evidence.kept_by_trimming():.0%} of the population, or set the "
            "estimand to overlap. A caliper or a filter also narrows the population"
        )
    return f"The estimate extrapolates there. {advice}."


def _sign_of_a_gap(glance: Glance, evidence: Evidence) -> str | None:
    dropped = sum(evidence.table.left_out_for(cause)[[0, evidence.arm]].sum() for cause in ("caliper", "no_donor"))
    for arm in evidence.study.settings.population_sides:
        length, share, covariate = glance.longest_gap(arm)
        kept = share - dropped / evidence.study.arms[arm]
        if (length > _LONG_GAP and kept > _UNSUPPORTED_SHARE) or (length > _SHORT_GAP and kept > _MOST_OF_AN_ARM):
            where = f"values of {covariate!r}" if covariate else "a mix of covariates"
            units = "other" if (glance.side == NEITHER).any() else ARMS[arm]
            return f"about {share:.0%} of the {units} units have {where} that no {ARMS[1 - arm]} unit comes near"
    return None


def _sign_of_poor_overlap(evidence: Evidence) -> str | None:
    if sign := _sign_of_a_gap(evidence.glance, evidence):
        return sign
    for arm, name, facts in evidence.donor_arms():
        if facts["strained_share"] > _STRAINED_SHARE:
            return f"about {facts['strained_share']:.0%} of the {ARMS[1 - arm]} units lie where {name} units are scarce"
    apart = [
        row["covariate"] for row in evidence.record["balance"] if abs(row["after"]) > max(_APART, _chance(evidence))
    ]
    return f"no weighting brings them together on {quoted(apart)}" if apart else None


def placebo_effect(evidence: Evidence) -> Doubts:
    """Šidák's correction keeps the chance of a false alarm in any placebo or arm at one less the level."""
    settings, tests = evidence.study.settings, len(evidence.study.settings.placebo) * len(evidence.table.comparisons)
    for row in evidence.overall:
        if row["outcome"] in settings.placebo and row["p_value"] < 1 - settings.level ** (1 / tests):
            yield Doubt(
                f"The treatment seems to move the placebo {row['outcome']!r}, by {row['estimate']:.4g} (standard error "
                f"{row['std_error']:.2g}). So the arms differ in something that the covariates miss, and the effect "
                "may be off too. Add the placebo to the covariates, or look for what drives it."
                + " Its missing values may be the cause, if one arm has more of them."
                * (row["outcome"] in evidence.study.missing_placebos),
                serious=True,
            )


def model_dependent(evidence: Evidence) -> Doubts:
    for column, outcome in enumerate(evidence.record["diagnostics"]["outcomes"]):
        doubts = [doubt for doubt in (_unsettled(outcome), _dependence(evidence, column)) if doubt]
        yield from sorted(doubts, key=lambda doubt: not doubt.serious)[:1]


def _unsettled(outcome: Record) -> Doubt | None:
    """The allowance bounds the bias only if the estimate's steps have become small, or are shrinking."""
    settling = outcome.get("settling")
    if not settling or not (error := settling["sampling_error"]) or settling["bias_allowance"] <= error:
        return None
    estimates, units = ([stage[key] for stage in settling["stages"]] for key in ("estimate", "units"))
    *earlier, last = np.abs(np.diff(estimates)) / np.diff(np.log2(units)) / error
    serious = bool(last > (_UNSETTLED if earlier and earlier[-1] > last else _UNSETTLED_AND_NO_SLOWER))
    consequence = (
        f"Their last doubling moved it by {last:.1f} sampling errors, so it may be off by more than its interval"
        if serious
        else f"The standard error allows for a bias of {settling['bias_allowance']:.2g} that may be left"
    )
    return Doubt(
        f"The effect on {outcome['outcome']!r} still moved as the learners saw more rows. {consequence}. If you know "
        "the rule or the score that aimed the treatment, add it as a covariate. More rows help too.",
        serious,
        outcome=outcome["outcome"],
    )


def _dependence(evidence: Evidence, column: int) -> Doubt | None:
    """Both models can be off alike. That matters where they correct much, and find the outcome hard to fit."""
    outcome, error = evidence.record["diagnostics"]["outcomes"][column], evidence.overall[column]["std_error"]
    path, by_series = outcome["path"], sum(arm.unexplained_by_summed[column] for arm in evidence.tallies.arms)
    if "series" not in path or not error or not by_series:
        return None
    disagreement = abs(path["series"] - path["adjusted"]) / error
    correction = abs(path.get("calibrated", path["matched"]) - path["adjusted"]) / error
    leaning = (disagreement + correction) * (1 - evidence.tallies.unexplained[column] / by_series)
    thin = any(evidence.glance.longest_gap(arm).length > _THIN_GAP for arm in evidence.study.settings.population_sides)
    if "settling" in outcome:  # The stacks are meant to depart from the series. But no drift shows an extrapolation.
        disagreement, leaning = 0, leaning * thin
    if disagreement > _DISAGREEMENT / 2:
        sign = f"moves by {disagreement:.1f} standard errors between two outcome models"
        sign += f" ({path['series']:.4g} and {path['adjusted']:.4g})"
    elif leaning > _LEANING_WHERE_THIN:
        sign = f"is corrected by {correction:.0f} standard errors, with a model that finds the outcome hard to fit"
    else:
        return None
    serious = disagreement > _DISAGREEMENT or leaning > (_LEANING_WHERE_THIN if thin else _LEANING)
    return Doubt(
        f"The effect on {outcome['outcome']!r} {sign}. The weights haven't removed the confounding, so the answer "
        f"leans on the model{' and may be off by more than its interval' * bool(serious)}. Try the local-linear "
        "smoother, or fewer and better covariates. If a covariate's numbers are codes, list it in categorical.",
        serious,
        outcome=outcome["outcome"],
    )


def _chance(evidence: Evidence) -> float:
    """The largest standardized difference that chance alone leaves among so many covariates, in all but 1 run of 20."""
    sizes = [facts["effective_size"] for facts in evidence.record["diagnostics"]["arms"].values()]
    if evidence.study.clusters:
        sizes = [min(size, arm.count) for size, arm in zip(sizes, evidence.study.clusters, strict=True)]
    covariates = max(len(evidence.record["balance"]), 1)
    return math.sqrt(2 * math.log(8 * covariates) * sum(1 / max(size, 1) for size in sizes))


def imbalance(evidence: Evidence) -> Doubts:
    balance, uncorrected = evidence.record["balance"], evidence.study.settings.outcome_model == "none"
    ranked, least = sorted(balance, key=lambda row: -abs(row["after"])), max(IMBALANCE, _chance(evidence))
    left = [row for row in ranked if abs(row["after"]) > least] or ranked[: int(uncorrected)]
    if not left:
        return
    control, treated = (arm.features.weighted / (arm.weight or 1) for arm in evidence.tallies.arms)
    slopes, errors = evidence.glance.slopes(), np.array([row["std_error"] for row in evidence.overall])
    shift = np.max(np.abs((treated - control)[: len(slopes)] @ slopes) / np.where(errors > 0, errors, np.inf))
    if shift > 1:
        yield Doubt(
            f"After weighting, the arms still differ by up to {abs(left[0]['after']):.2f} standard deviations on "
            f"{quoted((row['covariate'] for row in left), 5)}, which could move the estimate by {shift:.1f} standard "
            + (
                "errors. Nothing makes up for that, so use an outcome model."
                if uncorrected
                else "errors. The outcome model has to make up for that. To lean on it less, try fewer neighbors, the "
                "local-linear smoother, a caliper, or exact matching on these."
            ),
            serious=uncorrected,
        )


def informative_weights(evidence: Evidence) -> Doubts:
    """Sampling weights that go with the residuals bias the part of the estimate that doesn't heed the donors' own."""
    study, arms = evidence.study, evidence.tallies.arms
    factors = [arm.unadjusted_weight / (arm.weight or 1) / arm.units for arm in arms]
    shift = factors[1] * arms[1].informative[0] - factors[0] * arms[0].informative[0]
    noise = np.sqrt(factors[1] ** 2 * arms[1].informative[1] + factors[0] ** 2 * arms[0].informative[1])
    cause = "the plain formula doesn't allow for that. Set calibrate to true"
    if study.settings.calibrates:
        cause = "a level with one unit of an arm can't allow for that. Merge strata or levels"
    for row, own, chance in zip(evidence.overall, np.abs(shift), noise, strict=True):
        if own > max(_BEYOND_CHANCE * chance, row["std_error"] / 2):
            yield Doubt(
                f"The weights in {study.settings.weights!r} depend on {row['outcome']!r} beyond what the outcome model "
                f"explains, and {cause}. The estimate may be off by about {own:.2g}.",
                serious=True,
                outcome=row["outcome"],
            )


def small_strata(evidence: Evidence) -> Doubts:
    share = evidence.tallies.incomparable / evidence.tallies.population
    if share > 0.05:
        yield Doubt(
            f"{share:.0%} of the population lies in levels of {quoted(evidence.study.schema.absorbed)} that hold only "
            "one arm. Their effect is taken to be like that in the other levels. Merge levels, or match exactly to "
            "leave those units out.",
            serious=share > 0.5,
        )


def distant_donors(evidence: Evidence) -> Doubts:
    index = evidence.record["index"]
    if index.get("distance_ratio", 1) > 1.25:
        setting = "probes or overlap" if index["name"] == "ann" else "bucket_size"
        yield Doubt(
            f"The {index['name']} index found donors {index['distance_ratio']:.2f} times as far as the nearest ones, "
            f"which leaves more confounding. Raise {setting}, or use the exact index."
        )


def widened_bandwidth(evidence: Evidence) -> Doubts:
    if widened := int(sum(arm.widened for arm in evidence.tallies.arms)):
        yield Doubt(
            f"{counted(widened, 'recipient')} had no donor within the bandwidth, and got the nearest. Widen it, or add "
            "a caliper."
        )


def singular_fit(evidence: Evidence) -> Doubts:
    if singular := int(sum(arm.singular for arm in evidence.tallies.arms)):
        yield Doubt(
            f"The local linear fit was singular for {counted(singular, 'recipient')}, which got the default ridge. "
            "Raise ridge or the bandwidth."
        )
