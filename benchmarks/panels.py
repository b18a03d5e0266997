"""Event studies and instruments: the seeded study of their intervals, real tables, and speed.

python benchmarks/panels.py intervals [FIRST_SEED [RUNS [DESIGN ...]]]
python benchmarks/panels.py instruments [FIRST_SEED]
python benchmarks/panels.py real FOLDER [PYTHON]  # FOLDER has the tables, and that Python has diff-diff
python benchmarks/panels.py long                  # this and the next two need an idle machine
python benchmarks/panels.py speed [PYTHON [UNITS]]
python benchmarks/panels.py spark [UNITS [FLAG ...]]
"""

import json
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import cache, partial
from importlib.metadata import distribution
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pyarrow as pa
import pyarrow.parquet as pq
from scipy.special import expit, softmax

import paribus
from harness import MILLION, ROOT, SUBMIT, WORK, has_package, heading, measure, peer, row, sized

RUNS = sized(400, 1)
X = ["x1", "x2", "x3"]
ROLES = "unit", "time", "start", "y"
FLAGS = f"--json --unit unit --time time --first-treated start --outcome y --covariates {','.join(X)}".split()
SMALL, LARGE = (6, (4, 5)), (12, (4, 6, 8, 10))  # times and starts


def panel(seed, units, times, starts):
    """Trends bend with the covariates, which also decide the start. The effect is 1, and grows by a half."""
    random = np.random.default_rng([4, seed])
    x = random.normal(size=(3, units))
    leanings = [0 * x[0], *((0.6 - 0.3 * place) * x[0] + 0.3 * x[1] - 0.7 for place in range(len(starts)))]
    chances = softmax(np.column_stack(leanings), axis=1)
    start = np.array([0, *starts])[(np.log(chances) + random.gumbel(size=chances.shape)).argmax(axis=1)]
    at = np.arange(1, times + 1)
    trend = np.outer(0.4 * x[0] + 0.2 * x[0] ** 2 + 0.4 * np.sin(x[1]), at) + np.outer(x[2], np.sqrt(at))
    effect = (start[:, None] > 0) * (at >= start[:, None]) * (1 + (at - start[:, None]) / 2)
    y = random.normal(size=(units, 1)) + trend + effect + random.normal(size=(units, times))
    columns = {"unit": np.arange(units), "start": start, **dict(zip(X, x, strict=True))}
    table = pd.DataFrame({name: np.repeat(values, times) for name, values in columns.items()})
    return table.assign(time=np.tile(at, units), y=y.ravel()), chances.mean(axis=0)[1:]


@cache
def overall_truth():
    times, starts = SMALL
    return np.average([1 + (times - start) / 4 for start in starts], weights=panel(0, sized(400_000), *SMALL)[1])


def growing(since):
    return (since >= 0) * (1 + since / 2)


def walks(seed, starts, times, **columns):
    """Random walks, with an effect of 1."""
    random, unit = np.random.default_rng([6, seed]), np.repeat(np.arange(len(starts)), times)
    table = pd.DataFrame({"unit": unit, "time": np.arange(len(unit)) % times + 1, "start": starts[unit]})
    y = random.normal(0, 0.5, (len(starts), times)).cumsum(axis=1).ravel() + table.start.between(1, table.time)
    return table.assign(y=y, **{name: values[unit] for name, values in columns.items()})


# Each design gives a table, its settings, the overall effect, and the effect at an event time.
def balanced(seed, **settings):
    return panel(seed, sized(1_500), *SMALL)[0], {"covariates": X} | settings, overall_truth(), growing


def ragged(seed, **settings):
    """A seventh of the rows are missing at random, and a fifth of the units enter late."""
    table, *rest = balanced(seed, **settings)
    table = table.sample(frac=6 / 7, random_state=seed)
    return table[(table.unit % 5 > 0) | (table.time > table.unit % 3 + 1)], *rest


def anticipated(seed):
    """Half of the effect comes one time early."""
    table, settings, truth, _ = balanced(seed, anticipation=1, comparison="not-yet")
    table["y"] += 0.5 * (table.time == table.start - 1)
    return table, settings, truth, lambda since: growing(since) + 0.5 * (since == -1)


def cross_sections(seed):
    table = panel(seed, sized(9_000, 3_000), *SMALL)[0]
    return table[table.unit % 6 == table.time - 1], {"unit": None, "covariates": X}, overall_truth(), growing


def surveys(seed):
    """People in 60 states, which start together and have shocks of their own. Older people are sampled less."""
    random, state = np.random.default_rng([7, seed]), np.arange(7_200) // 120
    time, start = np.arange(len(state)) % 6 + 1, np.array([0, 0, 4, 5])[state % 4]
    age = random.normal(size=len(state)) + 0.1 * time * (start > 0)
    y = np.abs(age) + age * time / 4 + random.normal(0, 0.3, (60, 7))[state, time] + random.normal(size=len(state))
    table = pd.DataFrame({"state": state, "time": time, "start": start, "age": age, "v": 1 + expit(2 * age)})
    settings = {"unit": None, "covariates": "age", "weights": "v", "cluster": "state"}
    return table.assign(y=y + table.start.between(1, time)), settings, 1, lambda since: since >= 0


def three_late_controls(seed):
    table = walks(seed, np.append(np.repeat([3, 4, 5], 100), [12] * 3), 12)
    return table, {"comparison": "not-yet"}, 1, lambda since: since >= 0


def fifty_states(seed):
    """Cohorts of 1 to 13 units, whose trends follow three covariates."""
    starts = np.repeat([0, 6, 7, 8, 9, 10], [29, 1, 13, 4, 2, 1])
    x = np.random.default_rng([8, seed]).normal(size=(3, 50)) + 0.4 * (starts > 0)
    table = walks(seed, starts, 11, **dict(zip(X, x, strict=True)))
    table["y"] += table.time * (table.x1 - table.x2 / 2) / 5
    return table, {"covariates": X}, 1, lambda since: since >= 0


def counties(seed):
    """Twelve in each of 48 states, which start together and share a covariate and a walk."""
    random, state = np.random.default_rng([9, seed]), np.arange(576) // 12
    starts = np.array([0, 0, 0, 3, 4, 5])[state % 6]
    x1, x2 = random.normal(size=48)[state] + 0.4 * (starts > 0), random.normal(size=len(state))
    table = walks(seed, starts, 6, state=state, x1=x1, x2=x2)
    table["y"] += random.normal(0, 0.3, (48, 7)).cumsum(axis=1)[table.state, table.time]
    table["y"] += table.time * (table.x1 + table.x2) / 5
    return table, {"covariates": X[:2], "cluster": "state"}, 1, lambda since: since >= 0


def regions(seed):
    """Each of 12 is too small for the curved terms."""
    table, *rest = balanced(seed, by="region", window=(-2, 2))
    return table.assign(region=table.unit % 12), *rest


DESIGNS = {
    "ragged": ragged,
    "ragged-not-yet": partial(ragged, comparison="not-yet", base="varying"),
    "cross-sections": cross_sections,
    "anticipation": anticipated,
    "three-late-controls": three_late_controls,
    "surveys": surveys,
    "fifty-states": fifty_states,
    "counties": counties,
    "regions": regions,
}


def run(table, **settings):
    return paribus.event_study(table, settings.pop("unit", "unit"), *ROLES[1:], **settings)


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


def long():
    """Fifty years and forty cohorts, with 2% of the rows missing, beside one estimate on as many rows."""
    years, random = sized(50, 12), np.random.default_rng(0)
    starts = np.append(np.zeros(80, int), np.repeat(np.arange(8, years - 2), 6))
    table = walks(0, starts, years, x=random.normal(size=len(starts))).sample(frac=0.98, random_state=0)
    plain = table.assign(x=random.normal(size=len(table)), d=random.random(len(table)) < 0.4)
    runs = {
        "one estimate, with a covariate": lambda: paribus.estimate(plain, "d", "y", ["x"]),
        "the event study, with a covariate": lambda: run(table, covariates="x", comparison="not-yet"),
    }
    heading(f"{len(table):,} rows", "run", "seconds, the least of five")
    for name, once in runs.items():
        seconds = []
        for _ in range(sized(5, 1)):
            started, _ = time.perf_counter(), once()
            seconds.append(time.perf_counter() - started)
        row(name, f"{min(seconds):.2f}")


def stored(units):
    path, step = WORK / f"panel-{units}.parquet", min(units, 100_000)
    WORK.mkdir(parents=True, exist_ok=True)
    if not path.exists():
        parts = (panel(first, step, *LARGE)[0].eval(f"unit = unit + {first}") for first in range(0, units, step))
        tables = map(pa.Table.from_pandas, parts)
        with pq.ParquetWriter(path, (first := next(tables)).schema) as writer:
            writer.write_table(first)
            for table in tables:
                writer.write_table(table)
    return path


def speed(python=sys.executable, units=MILLION // 2):
    """Their overall effect is another average, so the errors are compared at each event time and cohort too."""
    command = [sys.executable, "-m", "paribus", "event-study", "--engine", "local", *FLAGS, "--input"]
    measure([*command, stored(sized(2_000, 250))])  # compiles
    ours, theirs = measure([*command, stored(int(units))]), None
    if has_package("diff-diff", python):
        theirs = peer("diff_diff_panel.py", "study", stored(int(units)), ",".join(X), launcher=[python])
    heading(f"{int(units):,} units", "run", "seconds", "overall std. error", "peak MB")
    for name, done in (("in one process", ours), ("diff-diff, doubly robust", theirs)):
        if done:
            row(name, f"{done.seconds:.1f}", f"{done.output['overall']['std_error']:.5f}", done.memory)
    if theirs:
        _compare_errors(ours, theirs)


def _compare_errors(ours, theirs):
    heading("Our standard errors over theirs", "table", "least", "most")
    for name, key in (("by_event_time", "event_time"), ("by_cohort", "cohort")):
        ratios = [own["std_error"] / theirs.output[name][str(own[key])][1] for own in ours.output[name]]
        row(f"`{name}`", f"{min(ratios):.3f}", f"{max(ratios):.3f}")


def spark(units=5 * MILLION, *more):
    path, workers, stopped = stored(int(units)), [0], threading.Event()

    def count_workers():
        while not stopped.wait(0.5):
            with suppress(psutil.Error):
                daemons = [
                    own for own in psutil.Process().children(True) if "pyspark.daemon" in " ".join(own.cmdline())
                ]
                workers.append(sum(own.parent() in daemons for own in daemons))

    threading.Thread(target=count_workers, daemon=True).start()
    done = measure([*SUBMIT, ROOT / "jobs" / "event_study.py", "--engine", "spark", "--input", path, *FLAGS, *more])
    stopped.set()
    heading(f"{int(units):,} units on Spark, with two cores", "seconds", "estimate", "most workers", "peak MB")
    row(f"{done.seconds:.1f}", f"{done.output['overall']['estimate']:.4f}", max(workers), done.memory)


SECTIONS = {own.__name__: own for own in (intervals, instruments, real, long, speed, spark)}

if __name__ == "__main__":
    SECTIONS[sys.argv[1]](*sys.argv[2:])
