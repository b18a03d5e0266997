"""A product team's weekly job: how often its intervals cover, and what it costs.

python benchmarks/weekly.py coverage [RUNS]
python benchmarks/weekly.py speed [ROWS [ALONE]]  # on an idle machine, as is the next
python benchmarks/weekly.py matches [ROWS]
python benchmarks/weekly.py table PATH [ROWS [SEED]]
"""

import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

import paribus
from harness import MILLION, ROOT, SUBMIT, WORK, heading, measure, on_spark, row, simulated, sized
from weekly_design import FEATURES, METRICS, week

SMALL = {"features": ["recs"], "metrics": ["revenue", "orders"], "covariates": 4}
BY = ["country", "platform"]
RUNS, ROWS = sized(400, 1), sized(8000, 1500)


def truths(stores):
    """Of every place, from four million units. They come in 40 draws, so that the stores' shocks average out."""
    parts = []
    for seed in range(1_000_000, 1_000_000 + sized(40, 1)):
        drawn = week(sized(100_000), seed, **SMALL, stores=stores and 50_000)
        means = {f"{metric}{side}": own[side] for metric, own in drawn.means["recs"].items() for side in (0, 1)}
        parts.append(drawn.table[BY].assign(**means, n=1).groupby(BY).sum())
    cells, found = sum(parts).reset_index(), {}
    for country, platform in ((c, p) for c in [*set(cells.country), "all"] for p in [*set(cells.platform), "all"]):
        own = cells[cells.country.eq(country) | (country == "all")]
        own = own[own.platform.eq(platform) | (platform == "all")].sum(numeric_only=True)
        group = "all" if country == platform else f"{country}, {platform}"
        found["order_value", group] = own.revenue1 / own.orders1 - own.revenue0 / own.orders0
        found["revenue", group] = (own.revenue1 - own.revenue0) / own.n
    return found


def coverage(runs=RUNS, rows=ROWS):
    kinds = ["overall", "margins", "groups", "all at once"]
    heading(
        "Coverage, and changes found between weeks", "design", "metric", *kinds, "changes at p < 0.05", "shifted-data"
    )
    for stores in (0, 200):
        truth, effects, pairs, shifted, before = truths(stores), [], [], 0, None
        for seed in range(runs + 1):
            result = paribus.estimate(
                week(rows, seed, **SMALL, stores=stores).table,
                "uses_recs",
                "revenue",
                "prev_*",
                ratio_metrics={"order_value": ("revenue", "orders")},
                by=BY,
                margins=True,
                cluster="store" if stores else None,
            )
            if before:
                comparison = paribus.compare([before, result])
                pairs.append(comparison.effects.query("previous == previous and is_overall"))
                shifted += any(own.code == "shifted-data" for own in comparison.warnings)
                own = result.effects
                effects.append(
                    own.assign(seed=seed, truth=[truth[key] for key in zip(own.outcome, own.group, strict=True)])
                )
            before = result
        found, changes = pd.concat(effects), pd.concat(pairs)
        found["kind"] = np.array(kinds)[found[BY].notna().sum(axis=1)]
        found["covers"] = found.truth.between(found.lower, found.upper)
        jointly = found.truth.between(found.lower_joint, found.upper_joint).groupby(found.seed).all().mean()
        for metric, own in found.groupby("outcome"):
            shares = (
                *own.groupby("kind").covers.mean()[kinds[:3]],
                jointly,
                (changes[changes.outcome == metric].change_p_value < 0.05).mean(),
            )
            row(
                f"{stores} clusters" if stores else "no clusters",
                metric,
                *(f"{share:.3f}" for share in shares),
                shifted,
            )


def table(path, rows=MILLION // 10, seed=0):
    pq.write_table(pa.Table.from_pandas(week(int(rows), int(seed)).table), path, row_group_size=125_000)


def speed(rows=MILLION, alone=8):
    """So many of the treatments are also run alone."""
    path = WORK / f"week-{rows}.parquet"
    if not path.exists():
        WORK.mkdir(parents=True, exist_ok=True)
        table(path, rows)
    shared = [
        f"--input={path}",
        f"--output={WORK / 'week'}",
        "--overwrite",
        "--json",
        "--covariates=prev_*,country,platform",
    ]
    uses = [f"uses_{name}" for name in sized(FEATURES, FEATURES[:2])]
    every = f"--outcome={','.join(sized(METRICS, METRICS[:2]))}"

    def job(name, *flags):
        return measure([*SUBMIT, ROOT / "jobs" / name, *shared, *flags])

    heading(f"{rows:,} rows of 30 covariates, on Spark", "work", "seconds", "peak MB")
    one = job("estimate.py", f"--treatment={uses[0]}", f"--outcome={METRICS[0]}")
    row("one treatment, one outcome", f"{one.seconds:.0f}", one.memory)
    separate = []
    for name in uses[:alone]:
        separate.append(job("estimate.py", f"--treatment={name}", every))
        row(f"{name} alone, twelve outcomes", f"{separate[-1].seconds:.0f}", separate[-1].memory)
    together = job("estimate_each.py", f"--treatments={','.join(uses)}", every)
    row("all eight in one job", f"{together.seconds:.0f}", together.memory)
    expected = [effect["estimate"] for run in separate for effect in run.output["effects"]]
    np.testing.assert_allclose(
        [effect["estimate"] for effect in together.output["effects"]][: len(expected)], expected, rtol=1e-9
    )
    print(f"\nTwelve outcomes over one: {separate[0].seconds / one.seconds:.2f}")
    print(
        f"One job over separate ones: {together.seconds / np.mean([run.seconds for run in separate]) / len(uses):.2f}"
    )


def matches(rows=10 * MILLION):
    path = WORK / f"named-{rows}.parquet"
    if not path.exists():
        plain = pq.read_table(simulated("smooth", rows))
        pq.write_table(plain.append_column("_id", [np.arange(rows)]), path, row_group_size=250_000)
    heading(f"{rows:,} rows of `smooth`, on Spark", "run", "seconds", "peak MB")
    for flags in ("--id _id", "--id _id --matches"):
        run = on_spark(path, flags)
        row(flags, f"{run.seconds:.0f}", run.memory)
    print(f"\n{pq.ParquetDataset(WORK / 'result/matches').read(columns=[]).num_rows:,} pairs")


SECTIONS = {own.__name__: own for own in (coverage, speed, matches, table)}

if __name__ == "__main__":
    work, *arguments = sys.argv[1:]
    SECTIONS[work](*(int(own) if own.isdigit() else own for own in arguments))
