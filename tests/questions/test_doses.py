import json
import pickle
import tomllib
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import BSpline
from scipy.special import expit

import paribus
from pages import QUIET, Page
from paribus.cli.main import main
from paribus.numerics.histogram import Histogram
from paribus.questions.doses.basis import Atoms, DoseBasis, Spline
from paribus.questions.doses.ranges import Ranges
from paribus.questions.doses.settings import UNUSED

pytestmark = QUIET
COVARIATES = ["a", "b"]


def truth(dose):
    return 3 + np.sqrt(dose) + 0.5 * (dose > 0)


def discounts(rows=1500, seed=0):
    """A third get none. Those with a high a get more, spend more, and gain more from it."""
    random = np.random.default_rng(seed)
    a, b, whim, noise = random.normal(size=(4, rows))
    dose = (random.random(rows) < expit(0.7 + a / 2)) * 20 * expit(0.3 * a + 0.2 * b + whim)
    return pd.DataFrame({
        "d": dose,
        "y": truth(dose) + a * (1 + dose / 40) + np.sin(b) + noise,
        "a": a,
        "b": b,
        "v": random.gamma(4, size=rows),
        "region": random.choice(["north", "all"], rows),
        "shop": random.integers(0, 150, rows),
    })  # fmt: skip


def respond(table, covariates=COVARIATES, **settings):
    return paribus.dose_response(table, "d", "y", covariates, **settings)


@cache
def grouped():
    return respond(discounts(), by="region")


def covers(curve, true):
    return ((curve.lower_joint <= true) & (true <= curve.upper_joint)).all()


def serious(response):
    return {warning.code for warning in response.warnings if warning.serious}


def test_the_curve_and_its_slope_are_found_where_the_plain_ones_are_confounded():
    table = discounts(6000)
    response, plain = respond(table), respond(table, [])
    slope = np.polyfit(table.d, truth(table.d), 1)[0]
    assert covers(response.curve, truth(response.curve.dose)) and not serious(response)
    assert response.interval[0] < slope < response.interval[1] < plain.interval[0]
    assert response.curve.dose[response.curve.is_atom].tolist() == [0]
    assert response.balance.after.abs().max() < 0.03 < 0.25 < response.balance.before.abs().max()
    assert response.overlap.units.sum() == 6000 and not response.overlap.unsupported.any()
    bands = response.curve
    assert ((bands.lower_joint < bands.lower) & (bands.upper < bands.upper_joint)).all()


@pytest.mark.parametrize("cluster", [None, "shop"])
def test_a_trial_with_few_doses_gives_each_doses_mean_and_its_usual_error(cluster):
    table = discounts(900).assign(d=lambda t: np.array([0, 2.5, 10])[t.shop % 3 if cluster else t.index % 3])
    response = respond(table, [], cluster=cluster)
    assert response.curve.dose.tolist() == [0, 2.5, 10]
    assert response.curve.estimate.to_numpy() == pytest.approx(table.groupby("d").y.mean().to_numpy())
    assert response.estimate == pytest.approx(np.polyfit(table.d, table.y, 1)[0])
    for point in response.curve.itertuples():
        own = table[table.d == point.dose]
        sums = (own.y - own.y.mean()).groupby(own.shop if cluster else own.index).agg(["sum", "size"])
        leverage = sums["size"] / len(own)
        assert point.std_error == pytest.approx(np.sqrt((sums["sum"] ** 2 / (1 - leverage)).sum()) / len(own))


def test_a_trials_curve_is_least_squares_on_b_splines_with_robust_errors():
    table = discounts(800).assign(d=np.random.default_rng(1).uniform(2, 9, 800))
    response = respond(table, [], doses=[3, 5, 8.5])
    bases = (DoseBasis.of(Atoms(*np.zeros((2, 0))), Histogram.of(table.d.to_numpy(), 4096), own) for own in range(3))
    knots = next(own for own in bases if len(own) == response.to_dict()["columns"]["terms"]).spline.knots
    x, at = (BSpline.design_matrix(own, np.pad(knots, 3, "edge"), 3).toarray() for own in (table.d, [3, 5, 8.5]))
    inverse = np.linalg.pinv(x)
    residuals = (table.y - x @ inverse @ table.y).to_numpy() / np.sqrt(1 - np.diag(x @ inverse))
    assert response.curve.estimate.to_numpy() == pytest.approx(at @ inverse @ table.y)
    assert response.curve.std_error.to_numpy() == pytest.approx(np.linalg.norm(at @ inverse * residuals, axis=1))
    assert response.estimate == pytest.approx(np.polyfit(table.d, table.y, 1)[0])


def test_confounding_within_a_range_is_removed():
    random = np.random.default_rng(2)
    a, whim, noise = random.normal(size=(3, 8000))
    table = pd.DataFrame({"a": a, "d": a / 2 + whim}).assign(y=lambda t: t.d + 2 * a + 0.3 * a * t.d + noise / 2)
    curve = respond(table, ["a"], ranges=3).curve
    assert covers(curve, curve.dose) and curve.std_error.max() < 0.1


@pytest.mark.parametrize("sign", [1, -1])
def test_a_skewed_dose_is_followed_near_its_start(sign):
    random = np.random.default_rng(3)
    a, whim, noise = random.normal(size=(3, 5000))
    table = pd.DataFrame({"a": a, "d": sign * np.exp(0.3 * a + 1.3 * whim)})
    curve = respond(table.assign(y=np.log(table.d.abs()) + a + noise / 3), ["a"]).curve
    assert covers(curve, np.log(curve.dose.abs())) and curve.dose.abs().min() < 0.1


def test_a_spline_of_a_skewed_dose_holds_a_straight_line():
    doses = np.linspace(1, 100, 50)
    values = Spline(np.array([1.0, 3, 10, 100]), pole=0.5).values(doses)
    assert values @ np.linalg.lstsq(values, 2 - 3 * doses, rcond=None)[0] == pytest.approx(2 - 3 * doses)


def test_a_wavy_curve_gets_more_knots_and_a_step_gets_a_warning():
    random = np.random.default_rng(4)
    table = pd.DataFrame({"d": random.uniform(0, 10, 8000), "noise": random.normal(size=8000)})
    for pace in (1.6, 2.5):
        wavy = respond(table.assign(y=np.sin(pace * table.d) + table.noise), [], level=0.999)
        assert covers(wavy.curve, np.sin(pace * wavy.curve.dose)) and not serious(wavy)
    step = respond(table.assign(y=5 * (table.d > 4.3) + table.noise / 2), [], doses=[1, 4.2, 4.4, 9])
    assert serious(step) == {"model-dependent"} and step.curve.serious.tolist()[:3] == [False, True, True]


@pytest.mark.parametrize(
    "doses",
    [
        lambda d: d.round(),
        lambda d: d.clip(upper=12),
        lambda d: d > 0,
        lambda d: (d // 7).where(d.index > 4, 1.5),
        lambda d: (d // 7).where(d.index > 11, d),
        lambda d: d * (d.index % 20 == 0),
        lambda d: np.where(d > 10, 1000 + d, d),
        lambda d: 1e9 + d,
        lambda d: 1e-9 * d,
    ],
    ids=["whole", "capped", "yes/no", "a rare dose", "a few strays", "rarely given", "a gap", "far", "tiny"],
)
def test_a_straight_line_is_found_however_the_doses_lie(doses):
    table = discounts(1200, seed=5)
    given = pd.Series(doses(table.d))
    line = np.polynomial.Polynomial.fit([given.min() * 1.0, given.max() * 1.0], [0, 2], 1)
    response = respond(
        table.assign(d=given, y=line(given * 1.0) + table.a + np.random.default_rng(5).normal(size=1200))
    )
    assert covers(response.curve, line(response.curve.dose) + table.a.mean())
    assert abs(response.estimate - line.deriv()(0)) < 3 * response.std_error
    assert json.loads(response._json())["curve"] and response.curve.std_error.between(0.02, 2).all()


def test_ranges_hold_every_unit_and_keep_an_atom_apart():
    doses = np.r_[np.zeros(300), np.linspace(1, 9, 600), np.full(150, 5.0), np.full(50, 10.0)]
    ranges = Ranges.of(Histogram.of(doses, 1 << 16), 4)
    assert np.bincount(ranges.place_of(doses)).tolist() == ranges.units.tolist()
    assert {"0", "5", "10"} < set(ranges.names) and ranges.units.min() >= 40


@pytest.mark.parametrize("kind", ["a level", "a number", "a mix"])
def test_doses_that_only_some_kinds_get_are_marked_and_no_others(kind):
    table = discounts(5000).assign(tier=lambda t: np.array(["basic", "gold", "silver"])[t.shop % 3])
    barred = {"a level": table.tier == "basic", "a number": table.b < 0, "a mix": table.b < table.a}[kind]
    table.loc[barred & (table.d > 15.5), "d"] -= 8
    response = respond(table, [*COVARIATES, "tier"])
    curve, found = response.curve, next(own for own in response.warnings if own.code == "poor-overlap")
    assert curve.serious[curve.dose > 15.5].all() and not curve.serious[curve.dose < 13].any()
    assert ("tier" if kind == "a level" else "b") in found.subjects
    least = 0.15 if kind == "a mix" else barred.mean() - 0.06  # the mix that is found is only near the true one
    assert least < response.overlap.unsupported.iloc[-1] < barred.mean() + 0.06
    assert str(response).startswith("Don't trust") and "⚠" in Page(response._report())["curve"]
    assert not respond(table[~barred], [*COVARIATES, "tier"]).curve.serious.any()


def test_accepting_a_warning_clears_its_points():
    table = discounts(2000).assign(d=lambda t: t.d.where(t.b > 0, t.d.clip(upper=9) * 0.9))
    assert respond(table).curve.serious.any()
    accepted = respond(table, accept=sorted(serious(respond(table))))
    assert not accepted.curve.serious.any() and "accepted" in str(accepted)


def test_trimming_keeps_the_units_that_can_get_every_dose():
    table = discounts(4000).assign(d=lambda t: t.d * (t.b < 0.8), y=lambda t: truth(t.d) + t.a + 2 * (t.b > 0.8) + t.v)
    trimmed = respond(table, trim=0.03)
    assert "poor-overlap" in serious(respond(table)) and not serious(trimmed)
    assert trimmed.to_dict()["rows"]["dropped_for"]["trim"] == pytest.approx((table.b > 0.8).sum(), rel=0.15)
    assert covers(trimmed.curve, truth(trimmed.curve.dose) + 4)


def test_weights_give_the_curve_of_the_population_that_was_sampled():
    table = discounts(6000)
    table = table[(table.a > 0) | (table.index % 3 == 0)].assign(v=lambda t: np.where(t.a > 0, 1, 3))
    weighted, plain = (respond(table, weights=own).curve for own in ("v", None))
    assert covers(weighted, truth(weighted.dose)) and not covers(plain, truth(plain.dose))


def test_each_group_has_its_own_curve_and_one_without_some_range_has_none():
    table = discounts(4000).assign(y=lambda t: t.y + 0.2 * t.d * (t.region == "north"))
    table.loc[table.index[table.d == 0][:30], "region"] = "unserved"
    response = respond(table, by="region")
    slopes, north = response.effects.estimate, response.curve[response.curve.group == "north"]
    assert response.effects.group.tolist() == ["all", "all", "north"]
    assert slopes[2] - slopes[1] == pytest.approx(0.2, abs=0.03) and slopes[1] < slopes[0] < slopes[2]
    assert covers(north, truth(north.dose) + 0.2 * north.dose)
    assert "unserved" in dict(response.warnings)["dropped-groups"]


@pytest.mark.parametrize(
    "settings",
    [
        {"by": "region", "cluster": "shop"},
        {"by": "region", "weights": "v", "trim": "auto"},
        {"cluster": "shop", "weights": "v"},
        {"exact": "region", "caliper": 0.5},
        {"covariates": ["a", "b", "shop"], "categorical": "shop"},
        {"smoother": "kernel", "outcome_model": "linear", "folds": 1},
        {"smoother": "local-linear", "metric": "standardized", "level": 0.99},
        {"outcome_model": "none", "ranges": 6, "metric": "propensity"},
    ],
    ids=lambda settings: "+".join(settings),
)
def test_settings_go_together(settings):
    response = respond(discounts(2000, seed=6), **settings)
    for _, curve in response.curve.groupby(response.curve.dose.diff().lt(0).cumsum()):
        assert ((curve.estimate - truth(curve.dose)).abs() < 3.5 * curve.std_error).all()
    tables = response.curve, response.effects, response.balance, response.overlap
    assert all(len(own) and np.isfinite(own.select_dtypes("number").to_numpy()).all() for own in tables)


def test_clusters_that_share_a_dose_widen_the_intervals():
    random = np.random.default_rng(7)
    table = discounts(2000).assign(d=lambda t: random.uniform(0, 9, 150)[t.shop])
    table = table.assign(y=table.d + random.normal(size=150)[table.shop] + table.a + random.normal(size=2000) / 2)
    clustered, plain = (respond(table, cluster=own, doses=[2, 7]) for own in ("shop", None))
    assert clustered.std_error > 2.5 * plain.std_error and covers(clustered.curve, clustered.curve.dose)


def test_shifting_and_scaling_the_outcome_moves_the_curve_alike():
    table, columns = discounts(), ["estimate", "lower", "upper_joint"]
    one, other = (respond(own, outcome_model="linear").curve for own in (table, table.assign(y=7 + 2 * table.y)))
    assert other[columns].to_numpy() == pytest.approx(7 + 2 * one[columns].to_numpy())


@pytest.mark.core
def test_the_engine_and_the_rows_order_change_no_digit(engine):
    table = discounts(600).assign(d=lambda t: t.d.where(t.index > 2), a=lambda t: t.a.round(), b=lambda t: t.b > 0)
    settings = {"by": "region", "cluster": "shop", "cell_size": 400, "ranges": 2}
    expected = respond(table, **settings).to_dict()
    got = respond(engine.table(table.sample(frac=1, random_state=0), 3), **settings).to_dict()
    assert got["rows"]["dropped_for"] == {"missing_dose": 3}
    for key in ("curve", "effects", "balance", "overlap", "warnings"):
        assert got[key] == expected[key]


def test_the_tables_faults_are_still_found():
    table = discounts()
    assert "leaky-covariate" in serious(respond(table.assign(copy=2 * table.y), [*COVARIATES, "copy"]))
    assert "outliers" in serious(respond(table.assign(y=table.y.where(table.index > 0, 1e6))))
    assert "few-events" in serious(respond(table.assign(y=table.index < 6)))
    assert respond(table.assign(d=table.d.where(table.index > 0, 1e6))).effects.serious[0]
    assert (
        "looks like a code" in dict(respond(table.assign(d=table.d.where(table.index > 60, -999))).warnings)["outliers"]
    )
    lossy = respond(table.assign(y=table.y.where((table.d < 12) | (table.index % 2 == 0))))
    assert "uneven-loss" in serious(lossy) and "missing_outcomes" not in str(lossy)


@pytest.mark.parametrize(
    ("change", "settings", "said"),
    [
        ({"d": 4}, {}, "is 4 in every row"),
        ({"d": np.nan}, {}, "0 rows with a value"),
        ({"d": lambda t: t.region}, {}, "must be an amount"),
        ({"d": lambda t: t.d.astype(str).where(t.index > 0, "12x")}, {}, "'12x'"),
        ({"d": lambda t: t.d.where(t.index > 0, np.inf)}, {}, "infinite"),
        ({"d": lambda t: pd.to_datetime(t.shop, unit="D")}, {}, "dates or times"),
        ({"d": lambda t: 1.0 * (t.index < 2)}, {}, "ranges of 'd'"),
        ({"d": lambda t: t.d // 7}, {"doses": [0.5]}, r"known at 0\.0, 1\.0, 2\.0 only"),
        ({}, {"doses": [3, 25]}, "lists 25.0, but"),
        ({}, {"doses": ["x"]}, "doses must be a number"),
        ({}, {"ranges": 1}, "ranges must be"),
        ({}, {"covariates": ["a", "D"]}, "is the dose"),
        ({}, {"covariates": ["a", "c"]}, "'c'"),
        ({}, {"by": "shop"}, "limit is 100 curves"),
        ({}, {"clusters": "shop"}, "Did you mean 'cluster'"),
        ({}, {"estimand": "att"}, "no treated or controls"),
        *[({}, {key: "a"}, f"takes no {key}") for key in UNUSED],
    ],
)
def test_bad_input_is_refused_with_its_cause(change, settings, said):
    with pytest.raises(paribus.InputError, match=said):
        respond(discounts(400).assign(**change), **settings)


def test_a_stored_result_is_the_same_and_its_page_keeps_names_as_text(tmp_path):
    name = "<b>$x^$"
    table = discounts(700).rename(columns={"d": name, "a": f"{name}a"}).replace({"north": name})
    response = paribus.dose_response(table, name, "y", [f"{name}a"], by="region")
    response.save(tmp_path / "out")
    for copy in (paribus.load(tmp_path / "out"), pickle.loads(pickle.dumps(response))):
        assert isinstance(copy, paribus.DoseResponse) and str(copy) == str(response)
        pd.testing.assert_frame_equal(copy.curve, response.curve)
    page = Page((tmp_path / "out" / "report.html").read_text(encoding="utf-8"))
    assert name in page["answer"] and name in page["groups"] and len(page.all("svg")) == 4
    assert len(page.all("b")) == 1 and "Kennedy" in page["methods"]
    for figure in ("curve", "groups", "balance", "overlap"):
        response.plot(figure).savefig(tmp_path / "figure.png")
    with pytest.raises(paribus.InputError, match="no figure"):
        response.plot("fifths")


def test_a_damaged_result_is_refused(tmp_path):
    grouped().save(tmp_path / "out")
    (tmp_path / "out" / "result.json").write_text(json.dumps(grouped().to_dict() | {"curve": [{"dose": 1}]}))
    with pytest.raises(paribus.InputError):
        paribus.load(tmp_path / "out")


def test_the_command_repeats_its_run_from_the_pages_settings(tmp_path, capsys):
    discounts(600).to_csv(tmp_path / "table.csv", index=False, sep=";", decimal=",")
    job = ["dose-response", "--input", str(tmp_path / "table.csv"), "--engine", "local", "--json"]
    named = "--dose d --outcome y --covariates a,b --doses 0,5,12.5 --ranges 3 --weights v"
    main([*job, *named.split(), "--output", str(tmp_path / "out")])
    first = json.loads(capsys.readouterr().out)
    (tmp_path / "out" / "report.html").unlink()
    main(["report", str(tmp_path / "out")])
    settings = Page((tmp_path / "out" / "report.html").read_text(encoding="utf-8")).raw("settings")
    (tmp_path / "settings.toml").write_text(settings)
    capsys.readouterr()
    main([*job, "--config", str(tmp_path / "settings.toml")])
    assert json.loads(capsys.readouterr().out)["curve"] == first["curve"]
    assert [row["dose"] for row in first["curve"]] == tomllib.loads(settings)["doses"] == [0, 5, 12.5]
    again = paribus.dose_response(discounts(600), **first["settings"])
    assert again.estimate == pytest.approx(first["effects"][0]["estimate"])
