"""The answers about a missing confounder, who gains and the bias that may be left, in sentences."""

from typing import Any

from paribus.errors import percentage
from paribus.questions.heterogeneity.rule import EVERYONE, NO_ONE
from paribus.questions.sensitivity.bounds import Exposure
from paribus.report.numbers import figure, interval, p_value, shorten
from paribus.results.record import Record

_UNCLEAR = "The data can't say whom to treat."


def benchmarks_of(comparison: Record) -> list[Record]:
    """Those of the first outcome, the strongest first."""
    rows = [row for row in comparison["benchmarks"] if row["outcome"] == comparison["sensitivity"][0]["outcome"]]
    return sorted(rows, key=lambda row: -(row["high"] - row["low"]))


def robustness(comparison: Record) -> str:
    row, benchmarks = comparison["sensitivity"][0], benchmarks_of(comparison)
    if not row["robustness_value_interval"]:
        return "No missing confounder is needed to explain this away, since chance alone could."
    if benchmarks and (strongest := benchmarks[0])["multiple"] is not None:
        shares, level = (strongest["outcome_share"], strongest["treatment_share"]), comparison["settings"]["level"]
        to_doubt = Exposure.of(row).multiple_to_doubt(*shares, level)
        return (
            f"A missing confounder would have to be {_times(strongest['multiple'])} as strong as "
            f"{shorten(strongest['covariate'])} to explain this away, and {_times(to_doubt)} as strong to bring zero "
            "into the interval."
        )
    return (
        f"A missing confounder would have to explain {percentage(row['robustness_value'])} of what the covariates "
        f"leave of both the treatment and {shorten(row['outcome'])} to explain this away, and "
        f"{percentage(row['robustness_value_interval'])} to bring zero into the interval."
    )


def _times(multiple: float) -> str:
    rounded = float(f"{multiple:.2g}")
    return {0.5: "only half", 1.0: "just", 2.0: "twice"}.get(
        rounded, f"{'only ' if rounded < 1 else ''}{rounded:,g} times"
    )


def whether_effects_differ(found: Record, level: float) -> str:
    """The ranking may show it, or a slope."""
    p, (lowest, *_, highest), area = p_value(found["p_value"]), found["groups"], found["area"]
    clearest = min(found["slopes"], key=lambda row: row["p_value"], default=None)
    if found["p_value"] >= 1 - level:
        by_chance = clearest and clearest["p_value"] < 1 - level
        return f"The modifiers show no clear difference between units' effects (p {p})." + (
            " Among so many tests, chance can explain a slope with a small p." if by_chance else ""
        )
    if clearest and (area["estimate"] <= 0 or area["p_value"] / 2 >= 1 - level):
        return f"Effects differ (p {p}), most clearly with {shorten(clearest['modifier'])}."
    ends = (figure(row["estimate"], row["std_error"]) for row in (lowest, highest))
    return "Effects differ (p {}): from {} in the fifth predicted to gain least, to {} in the top fifth.".format(
        p, *ends
    )


def whom_to_treat(found: Record, overall: Record) -> tuple[str, str]:
    """The advice, and its reasons. It is the rule only where no simpler advice is as good."""
    text, value, advantage, cost = *(found["rule"][key] for key in ("text", "value", "advantage")), found["cost"]
    gain = f"gains {figure(value['estimate'], value['std_error'])} for each unit ({interval(value)})"
    gain += f", net of a cost of {cost:,g}" if cost else ""
    pays, costs = overall["lower"] > cost, overall["upper"] < cost
    if text in (EVERYONE, NO_ONE):
        said = f"On held-out units, such a rule {gain}."
        return (text, said) if pays or costs else (_UNCLEAR, f"The best guess is to t{text[1:]} {said}")
    if value["lower"] > 0 and advantage["lower"] > 0:
        more = figure(advantage["estimate"], advantage["std_error"])
        return text, f"On held-out units, such a rule {gain}. That is {more} more than treating everyone."
    if value["lower"] > 0 and not pays:
        return text, f"On held-out units, such a rule {gain}. Treating everyone has no clear gain."
    advice, rival = (EVERYONE, "everyone") if pays else (NO_ONE if costs else _UNCLEAR, "no one")
    return advice, (
        f"The best rule that was found isn't clearly better than treating {rival}. On held-out units, such a rule "
        f"{gain}. "
        f"It is the one that predict follows: {text}"
    )


def which_arm(choice: Record, record: Record) -> tuple[str, str]:
    """The advice, and its reasons. An arm for each unit is advised only where no single arm is as good."""
    value, single, advantage = choice["value"], choice["single_value"], choice["advantage"]
    name, is_control = repr(shorten(choice["single_arm"])), choice["single_arm"] == choice["arms"][0]["arm"]
    gains = [f"{figure(row['estimate'], row['std_error'])} ({interval(row)})" for row in (value, single, advantage)]
    net = ", net of the costs" * any(own["cost"] for own in choice["arms"])
    reasons = (
        f"On held-out units, the best arm for each gains {gains[0]} over the control{net}. The best single arm "
        f"gains {gains[1]}. The difference is {gains[2]}. By all the units, the best single arm is {name}."
    )
    of_whole = (
        own for own in record["warnings"] if own["group"] is None and own["outcome"] in (None, choice["outcome"])
    )
    if codes := dict.fromkeys(own["code"] for own in of_whole if own["serious"]):
        return (
            "Don't trust the choice of arms.",
            f"It rests on effects with serious warnings: {', '.join(codes)}. {reasons}",
        )
    if advantage["lower"] > 0 and value["lower"] > 0:
        shares = ", ".join(
            f"{shorten(own['arm'])} {percentage(own['share'])}" for own in choice["arms"] if own["share"]
        )
        return "Give each unit its best arm.", f"{reasons} The best arms are: {shares}."
    if is_control or single["lower"] <= 0:
        if value["lower"] > 0:
            return "Give each unit its best arm.", f"{reasons} No single arm has a clear gain."
        return "No choice of arms clearly beats the control.", reasons
    return f"Choosing for each unit isn't clearly better than giving everyone {name}.", reasons


def allotted(choice: Record) -> list[list[str]]:
    return [[own["arm"], f"{own['cost']:,g}", f"{own['share']:.1%}"] for own in choice["arms"]]


def values_of_choices(choice: Record) -> Any:
    """The chart, which a summary in words has no need to import Matplotlib for."""
    from paribus.report.best_arm import values

    return values(choice)


def first_stage(record: Record) -> str:
    row = record["first_stage"][0]
    moves = f"{figure(row['estimate'], row['std_error'])} ({interval(row)})"
    return (
        f"First stage: {record['settings']['instrument']} moves {row['outcome']} by {moves}, with F = {row['f']:,.4g}."
    )


def allowance(settling: Record) -> str:
    error, bias = settling["sampling_error"], settling["bias_allowance"]
    return (
        f"The standard error joins a sampling error of {figure(error, error)} and an allowance of "
        f"{figure(bias, error)} for bias that may be left"
    )
