"""Small random tables, with the columns that the benchmarks read from a data folder."""

import numpy as np
import pandas as pd

ROWS = 600


def _tables(random):
    def number():
        return random.normal(size=ROWS)

    def one_of(*values):
        return random.choice(values, ROWS)

    def numbers(*names):
        return {name: number() for name in names}

    def yes_or_no(*names):
        return {name: one_of(0, 1) for name in names}

    eligible, county = one_of(0, 1), np.arange(ROWS) // 5
    return {
        "savings": {"net_tfa": number(), "e401": eligible, "p401": eligible * one_of(0, 1, 1)} | numbers("age", "inc"),
        "turnout": {
            "sex": one_of("a", "b"),
            "yearofbirth": random.integers(1930, 1980, ROWS),
            "messages": one_of("Control", "Civic Duty", "Hawthorne", "Neighbors"),
            "hhsize": one_of(1, 2, 3),
            **yes_or_no("primary2004", "primary2006"),
        },
        "placebo_earnings": yes_or_no("experimental")
        | numbers("age", "educ", "black", "married", "nodegree", "hisp", "re74", "re75", "re78"),
        "minimum_wage": {
            "countyreal": county,
            "year": 2003 + np.arange(ROWS) % 5,
            "first_treat": np.array([0, 2004, 2006, 2007])[county % 4],
            "lpop": number()[county],
            "lemp": number(),
        },
        "cross_sections": yes_or_no("post", "d") | numbers("y", "x1", "x2", "x3", "x4"),
        "emails": numbers("recency", "history")
        | yes_or_no("mens", "womens", "newbie")
        | {"zip_code": one_of("a", "b"), "channel": one_of("a", "b")}
        | {"segment": one_of("No E-Mail", "Mens E-Mail", "Womens E-Mail"), "spend": number()}
        | yes_or_no("visit", "conversion"),
        "catheter": {"rhc": one_of("No", "Yes")} | yes_or_no("death_d30") | numbers("age", "surv2md1"),
        "training_hours": {"d": random.uniform(0, 2000, ROWS)} | numbers("y", "age"),
    }


def _write_competition(folder, random):
    """An odd setting and an even one, each with an effect of 1."""
    x, settings = random.normal(size=(ROWS, 3)), [1, 2]
    pd.DataFrame(x).add_prefix("x").to_parquet(folder / "covariates.parquet")
    outcomes = pd.DataFrame({"setting": np.repeat(settings, ROWS), "row": np.tile(np.arange(ROWS), 2), "effect": 1.0})
    outcomes["z"] = random.integers(0, 2, len(outcomes))
    outcomes["y"] = outcomes.z + x[outcomes.row, 0] + random.normal(size=len(outcomes))
    outcomes.to_parquet(folder / "outcomes.parquet")
    entries = {"setting": settings, "method": "another", "estimate": 1.1, "lower": 0.9, "upper": 1.3}
    pd.DataFrame(entries).to_csv(folder / "entries.csv", index=False)


def write_tables(folder):
    random = np.random.default_rng(0)
    for name, columns in _tables(random).items():
        pd.DataFrame(columns).to_csv(folder / f"{name}.csv.gz", index=False)
    _write_competition(folder, random)
