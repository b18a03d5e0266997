"""The answers about a missing confounder, who gains and the bias that may be left, in sentences."""

from paribus.report.numbers import figure, interval, p_value
from paribus.results.record import Record


def benchmarks_of(comparison: Record) -> list[Record]:
    """Those of the first outcome, the strongest first."""
    rows = [row for row in comparison["benchmarks"] if row["outcome"] == comparison["sensitivity"][0]["outcome"]]
    return sorted(rows, key=lambda row: -(row["high"] - row["low"]))


def robustness(comparison: Record) -> str:
    row, benchmarks = comparison["sensitivity"][0], benchmarks_of(comparison)
    if not row["robustness_value_interval"]:
        return "No missing confounder is needed to explain this away, since chance alone could."
    if benchmarks and benchmarks[0]["multiple"] is not None:
        strength = f"be {_times(benchmarks[0]['multiple'])} as strong as {benchmarks[0]['covariate']}"
    else:
        share = row["robustness_value"]
        left = f"what the covariates leave of both the treatment and {row['outcome']}"
        strength = f"explain {float(f'{100 * share:.2g}'):g}% of {left}"
    return f"A missing confounder would have to {strength} to explain this away."


def _times(multiple: float) -> str:
    rounded = float(f"{multiple:.2g}")
    return {0.5: "only half", 1.0: "just", 2.0: "twice"}.get(
        rounded, f"{'only ' if rounded < 1 else ''}{rounded:,g} times"
    )


def whether_effects_differ(found: Record, level: float) -> str:
    p, (lowest, *_, highest) = p_value(found["p_value"]), found["groups"]
    if found["p_value"] >= 1 - level:
        return f"The modifiers show no clear difference between units' effects (p {p})."
    ends = (figure(row["estimate"], row["std_error"]) for row in (lowest, highest))
    return "Effects differ (p {}): from {} in the fifth predicted to gain least, to {} in the top fifth.".format(
        p, *ends
    )


def worth_of_rule(found: Record) -> str:
    value, advantage = found["rule"]["value"], found["rule"]["advantage"]
    gain = figure(value["estimate"], value["std_error"])
    said = f"On held-out units, such a rule gains {gain} for each unit ({interval(value)})"
    if found["cost"]:
        said += f", net of a cost of {found['cost']:,g}"
    if found["rule"]["text"] in ("Treat everyone.", "Treat no one."):
        return f"{said}."
    rivals = [name for name, row in (("no one", value), ("everyone", advantage)) if row["lower"] <= 0]
    if rivals:
        return f"{said}. That isn't clearly better than treating {' or '.join(rivals)}."
    return f"{said}. That is {figure(advantage['estimate'], advantage['std_error'])} more than treating everyone."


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
