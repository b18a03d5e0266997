"""The dose-response curve and the best arm: coverage, large tables, published figures and time.

python benchmarks/doses.py curves arms --runs 400     # coverage; it resumes where it stopped
python benchmarks/doses.py large large_arms --rows 200000 --runs 3
python benchmarks/doses.py published emails --data FOLDER  # it holds training_hours.csv.gz and emails.csv.gz
python benchmarks/doses.py time --rows 1000000        # on Spark, beside the plain run
"""

import argparse
import json
from functools import partial
from importlib.metadata import distribution
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd

import arm_designs
import dose_designs
import harness
import paribus
from harness import heading, row, sized
from paribus.questions.heterogeneity import analysis
from paribus.questions.heterogeneity.best_arm import best_of
from paribus.questions.heterogeneity.predictor import Predictor

ROWS = sized(1500)


def resumed(name, measure, options):
    """Each seed's figures. Those of earlier calls are read back."""
    path = options.work / f"{name}.jsonl"
    path.parent.mkdir(parents=True, exist_ok=True)
    done = {own["seed"]: own for own in map(json.loads, path.read_text().splitlines())} if path.exists() else {}
    seeds = range(options.first_seed, options.first_seed + options.runs)
    for seed in (seed for seed in seeds if seed not in done):
        done[seed] = {"seed": seed, **measure(seed)}
        with path.open("a") as file:
            print(json.dumps(done[seed]), file=file)
    return pd.DataFrame([done[seed] for seed in seeds])


def judge_curve(drawn, slope):
    response = paribus.dose_response(drawn.data, "d", "y", **drawn.settings)
    curve = response.curve
    truth = drawn.curve(curve.dose.to_numpy())
    covers = (curve.lower <= truth) & (truth <= curve.upper)
    return {
        "pointwise": covers.mean(),
        "ends": covers.iloc[[0, -1]].mean(),
        "band": bool(((curve.lower_joint <= truth) & (truth <= curve.upper_joint)).all()),
        "slope": bool(response.interval[0] <= slope <= response.interval[1]),
        "slope_z": (response.estimate - slope) / response.std_error,
        "z": ((curve.estimate - truth) / curve.std_error).round(3).tolist(),
        "terms": response.to_dict()["columns"]["terms"],
        "serious": sorted({warning.code for warning in response.warnings if warning.serious}),
    }


def curves(options):
    heading(f"Curves, on {ROWS:,} rows", "design", "pointwise", "at the two ends", "band", "slope", "serious warning")
    for name in options.designs or dose_designs.SMALL:
        design = dose_designs.SMALL[name]
        slope = dose_designs.true_slope(design)
        found = resumed(name, lambda seed, d=design, s=slope: judge_curve(d(ROWS, seed), s), options)
        shares = [*found[["pointwise", "ends", "band", "slope"]].mean(), found.serious.map(bool).mean()]
        row(f"`{name}`", *(f"{share:.3f}" for share in shares))


def judge_choice(design, rows, seed):
    """The interval is for the choices that were judged. The final one has seen more units, and does a little better."""
    drawn, fresh = design(rows, seed), design(sized(20_000 if rows < 20_000 else 500_000), 2**31 + seed)
    with patch.object(analysis, "choose_arms", wraps=analysis.choose_arms) as watched:
        result = paribus.estimate(drawn.data, "d", "y", **drawn.settings)
    learned, found = watched.call_args.args[0], result.best_arm
    features = fresh.data[[own.column for own in learned[0].problem.modifiers]].to_numpy().T

    def true_value(arms):
        return fresh.gains[np.arange(len(fresh.gains)), arms].mean()

    def value_after(part):
        effects = [Predictor.of(own.fits[part], own.problem).predict(features)[0] - own.problem.cost for own in learned]
        single = [own.fits[part].mean + own.problem.net_effect for own in learned]
        return true_value(best_of(np.array(effects))), true_value(best_of(np.array(single)))

    value, single = np.mean([value_after(part) for part in range(len(learned[0].fits) - 1)], axis=0)
    final = true_value(result.predict(fresh.data).best_arm.astype(int))
    return {
        "value": bool(found.interval[0] <= value <= found.interval[1]),
        "single": bool(found.single_interval[0] <= single <= found.single_interval[1]),
        "advantage": bool(found.advantage_interval[0] - 1e-12 <= value - single <= found.advantage_interval[1] + 1e-12),
        "final": bool(found.interval[0] <= final <= found.interval[1]),
        "overstates": bool(final < found.interval[0]),
        "z": (found.value - value) / found.std_error,
        "errors": [found.single_value - single, found.advantage - value + single],
        "widths": [np.ptp(found.single_interval), np.ptp(found.advantage_interval)],
        "values": [found.value, value, final, fresh.gains.max(axis=1).mean()],
        "serious": sorted({warning.code for warning in result.warnings if warning.serious}),
    }


def arms(options):
    columns = "value", "single arm", "advantage", "the final choice's value", "above that", "serious warning"
    heading(f"The best arm, on {ROWS:,} rows", "design", *columns)
    for name in options.designs or arm_designs.SMALL:
        found = resumed(name, partial(judge_choice, arm_designs.SMALL[name], ROWS), options)
        shares = [
            *found[["value", "single", "advantage", "final", "overstates"]].mean(),
            found.serious.map(bool).mean(),
        ]
        row(f"`{name}`", *(f"{share:.3f}" for share in shares))


def large_arms(options):
    columns = "estimate", "truth", "the final choice's", "the best possible", "z", "serious"
    heading(f"The best arm's value on {options.rows:,} rows", "seed", *columns)
    found = resumed(f"scored-arms-{options.rows}", partial(judge_choice, arm_designs.scored, options.rows), options)
    for own in found.to_dict("records"):
        row(
            own["seed"],
            *(f"{value:.4f}" for value in own["values"]),
            f"{own['z']:+.1f}",
            ", ".join(own["serious"]) or "none",
        )


def emails(options):
    heading("The best arm on emails", "outcome", "for each unit", "single arm", "its value", "advantage")
    customers, outcomes = pd.read_csv(options.data / "emails.csv.gz"), ["visit", "conversion", "spend"]
    columns = list(customers.columns.drop(["segment", *outcomes]))
    for outcome in outcomes:
        found = paribus.estimate(
            customers, "segment", outcome, columns, control="No E-Mail", modifiers=columns
        ).best_arm
        advantage = "{:.4f} ({:.4f} to {:.4f})".format(found.advantage, *found.advantage_interval)
        row(outcome, f"{found.value:.4f}", found.single_arm, f"{found.single_value:.4f}", advantage)


def published(options):
    heading("Published curves", "data", "dose", "paribus", "published")
    people = pd.read_stata(distribution("causaldata").locate_file("causaldata/nhefs/nhefs.dta"))
    people, dose = people[people.smokeintensity <= 25], "smkintensity82_71"
    covariates = ["sex", "race", "age", "education", "smokeintensity", "smokeyrs", "exercise", "active", "wt71"]
    found = paribus.dose_response(
        people,
        dose,
        "wt82_71",
        covariates,
        categorical=["education", "exercise", "active"],
        doses=[-20, -10, 0, 10, 20],
    )
    for point in found.curve.itertuples():
        row("nhefs", *_cells(point), f"{2.00 - 0.109 * point.dose + 0.0027 * point.dose**2:.2f}")
    trainees = pd.read_csv(options.data / "training_hours.csv.gz")
    found = paribus.dose_response(trainees, "d", "y", list(trainees.columns.drop(["d", "y"])), doses=[400, 1000, 1600])
    for point, figure in zip(found.curve.itertuples(), ["47.4 (1.5)", "49.3 (1.7)", "42.8 (1.8)"], strict=True):
        row("training_hours", *_cells(point), figure)


def _cells(point):
    return f"{point.dose:g}", f"{point.estimate:.2f} ({point.std_error:.2f}){', marked' * point.serious}"


def large(options):
    heading(f"A curve on {options.rows:,} rows", "seed", "points covered", "band", "largest z", "slope's z", "serious")
    slope = dose_designs.true_slope(dose_designs.scored)
    found = resumed(
        f"scored-{options.rows}", lambda seed: judge_curve(dose_designs.scored(options.rows, seed), slope), options
    )
    for own in found.itertuples():
        figures = f"{own.pointwise:.2f}", own.band, f"{np.abs(own.z).max():.1f}", f"{own.slope_z:+.1f}"
        row(own.seed, *figures, ", ".join(own.serious) or "none")


def time(options):
    """The plain run has the same table, with the dose cut at its median."""
    drawn, path = dose_designs.timed(options.rows, 0), harness.WORK / f"doses-{options.rows}.parquet"
    path.parent.mkdir(parents=True, exist_ok=True)
    table = drawn.data.rename(columns={"d": "dose"})
    table.assign(d=(table.dose > table.dose.median()).astype(int)).to_parquet(path, row_group_size=1 << 17)
    harness.in_process(harness.simulated("smooth", sized(20_000)))  # fills the cache of compiled code
    flags = [{"--treatment": "--dose", "d": "dose"}.get(flag, flag) for flag in harness.flags(path)]
    heading(f"{options.rows:,} rows on Spark", "run", "seconds", "over the plain run", "peak MB")
    for _ in range(options.rounds):
        plain = harness.on_spark(path)
        dose = harness.measure([*harness.SUBMIT, harness.ROOT / "jobs" / "dose_response.py", *flags])
        for name, run in (("plain", plain), ("dose", dose)):
            row(name, f"{run.seconds:.1f}", f"{run.seconds / plain.seconds:.2f}", run.memory)


SECTIONS = {own.__name__: own for own in (curves, arms, large, large_arms, published, emails, time)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sections", nargs="+", choices=SECTIONS)
    parser.add_argument("--runs", type=int, default=sized(400, 1))
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--rows", type=int, default=harness.MILLION)
    parser.add_argument("--rounds", type=int, default=sized(2, 1))
    parser.add_argument("--designs", nargs="+")
    parser.add_argument("--data", type=Path)
    parser.add_argument("--work", type=Path, default=harness.WORK / "doses")
    given = parser.parse_args()
    for section in given.sections:
        SECTIONS[section](given)
