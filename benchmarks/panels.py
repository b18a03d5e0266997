"""Event studies and instruments: the seeded study of their intervals, and real tables.

python benchmarks/panels.py intervals [FIRST_SEED [RUNS [DESIGN ...]]]
python benchmarks/panels.py instruments [FIRST_SEED]
python benchmarks/panels.py real FOLDER [PYTHON]  # FOLDER has the tables, and that Python has diff-diff
"""

import json
import sys
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import distribution
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

import paribus
from harness import has_package, heading, peer, row, sized
from panel_designs import DESIGNS, run

RUNS = sized(400, 1)


def judge(name, seed):
    table, settings, truth, curve = DESIGNS[name](seed)
    study = run(table, **settings)
    events = study.by_event_time.query("group == 'all'")
    serious = {own.code for own in study.warnings if own.serious and own.group is None}
    band = curve(events.event_time).astype(float).between(events.lower_joint, events.upper_joint).all()
    covered = study.interval[0] <= truth <= study.interval[1]
    return study.estimate - truth, study.std_error, covered, band, "pre-trend" in serious, bool(serious - {"pre-trend"})


def intervals(first_seed=0, runs=RUNS, *names):
    figures = "bias", "spread", "std. error", "coverage", "of the joint band", "`pre-trend`", "other serious warnings"
    heading("Event studies", "design", *figures)
    for name in names or DESIGNS:
        found = np.array([judge(name, int(first_seed) + step) for step in range(int(runs))])
        bias, error, *shares = found.mean(axis=0)
        row(f"`{name}`", f"{bias:+.4f}", f"{found[:, 0].std():.4f}", f"{error:.4f}", *(f"{own:.3f}" for own in shares))


def instrumented(seed, pull):
    """The keen take the treatment more often, and do better anyway. The effect is 1."""
    random = np.random.default_rng([5, seed])
    x1, x2, keen, noise = random.normal(size=(4, sized(2_000)))
    z = random.random(len(x1)) < expit(0.7 * x1)
    d = keen + 0.3 * x1 + pull * z > 0.5
    table = pd.DataFrame({"z": z, "d": d, "x1": x1, "x2": x2, "y": d + x1 + np.sin(x2) + 2 * keen + noise})
    result = paribus.estimate(table, "d", "y", ["x1", "x2"], instrument="z")
    (low, high), gap = result.interval, result.to_dict()["effects"][0]["excluded"]
    covered = low <= 1 <= high and not (gap and gap[0] < 1 < gap[1])
    return result.first_stage.f[0], covered, np.isinf(high), "weak-instrument" in dict(result.warnings)


def instruments(first_seed=0):
    seeds = range(int(first_seed), int(first_seed) + RUNS)
    heading("Instruments", "pull", "mean F", "coverage", "unbounded", "warned")
    with ProcessPoolExecutor() as pool:
        for pull in (1.5, 0.1):
            row(pull, *(f"{mean:.3f}" for mean in np.mean(list(pool.map(instrumented, seeds, [pull] * RUNS)), axis=0)))


def beside_diff_diff(folder, python):
    path, roles = Path(folder) / "minimum_wage.csv.gz", ("countyreal", "year", "first_treat", "lemp")
    heading("`minimum_wage`: the largest gap to diff-diff", "settings", "effects", "errors", "event times", "cohorts")
    for ours, theirs in (
        ({}, {}),
        ({"base": "varying"}, {"base_period": "varying"}),
        ({"anticipation": 1}, {"anticipation": 1}),
        ({"anticipation": 1, "base": "varying"}, {"anticipation": 1, "base_period": "varying"}),
    ):
        for comparison in ("never", "not-yet"):
            settings = theirs | {"control_group": f"{comparison.replace('-', '_')}_treated"}
            found = peer(
                "diff_diff_panel.py", "effects", path, ",".join(roles), json.dumps(settings), launcher=[python]
            )
            study = paribus.event_study(pd.read_csv(path), *roles, comparison=comparison, **ours)
            row(ours | {"comparison": comparison}, *gaps(study, found.output))


def real(folder, python=sys.executable):
    if has_package("diff-diff", python):
        beside_diff_diff(folder, python)
    heading("Other tables", "table", "estimate", "std. error")
    people = pd.read_csv(Path(folder) / "cross_sections.csv.gz").assign(
        start=lambda t: 2 * t.d, time=lambda t: t.post + 1
    )
    study = run(people, unit=None, covariates=["x1", "x2", "x3", "x4"])
    row("`cross_sections`, published as −0.209 (0.200)", f"{study.estimate:.3f}", f"{study.std_error:.3f}")
    states = pd.read_stata(str(distribution("causaldata").locate_file("causaldata/castle/castle.dta")))
    states["start"] = states.year.where(states.post > 0).groupby(states.sid).transform("min")
    roles = "sid", "year", "start", "l_homicide", ["poverty", "unemployrt", "l_income"]
    studies = [paribus.event_study(states, *roles, seed=seed) for seed in range(sized(10, 1))]
    estimates = [own.estimate for own in studies]
    row("`castle`, ten seeds", f"{min(estimates):.4f} to {max(estimates):.4f}", f"{studies[0].std_error:.4f}")


def gaps(study, theirs):
    """Over our rows, each of which they must have. They also list the base times."""
    for name, keys, column in (
        ("effects", ["cohort", "time"], "estimate"),
        ("effects", ["cohort", "time"], "std_error"),
        ("by_event_time", ["event_time"], "estimate"),
        ("by_cohort", ["cohort"], "estimate"),
    ):
        other = pd.DataFrame(theirs[name], columns=[*keys, "estimate", "std_error"]).set_index(keys)[column]
        ours = getattr(study, name).set_index(keys)[column]
        yield f"{(ours - other.reindex(ours.index)).abs().max(skipna=False):.0e}"


SECTIONS = {own.__name__: own for own in (intervals, instruments, real)}

if __name__ == "__main__":
    SECTIONS[sys.argv[1]](*sys.argv[2:])
