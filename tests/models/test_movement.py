"""The movement model, against attrition, matrix exponentials and fish that move one by one."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from conftest import rows, run
from default_models import plain
from independent import moving_fish
from independent.moving_fish import MOVES, REGIONS, years_lived
from scipy import optimize
from scipy.linalg import expm

import tagbayes as tb
from tagbayes.inference.compiler.forms import program
from tagbayes.inference.density import Density

ROUTES = [(a, b) for a in range(3) for b in range(3) if a != b]
PRIORS = {"reporting": {"mean": 0.7, "sd": 0.03}}
rng = np.random.default_rng(1)


@pytest.fixture(scope="module")
def table():
    return moving_fish.simulate(np.random.default_rng(1), fish=600, quarters=6)


@pytest.fixture(scope="module")
def model(table):
    return tb.Movement(tb.read_tags(table), M="1", F="region", priors=PRIORS, horizon=12)


@pytest.fixture(scope="module")
def fit(model):
    return model.fit(seed=1, progress=False)


def expected(model, **values):
    """Return the expected returns (event, cell), with some variables held at given values."""
    built = plain(model).build()
    held = {name: np.reshape(value, built[name].type.shape) for name, value in values.items()}
    return program([], [pm.do(built, held)["expected_returns"]])()[0]


@pytest.mark.parametrize(
    "settings",
    [
        {"size_classes": [45, 60]},
        {"size_classes": [45, 60], "mixing": 2, "M": "size + (1 | programme)", "F": "size * fleet"},
        {"likelihood": "multinomial", "mixing": 0, "F": "programme + year", "clock": "calendar"},
        {"size_classes": [50], "mixing_by": "group", "likelihood": "multinomial"},
    ],
)
def test_with_one_region_it_is_attrition(fish, settings):
    tags = tb.read_tags(
        fish.assign(region="A", recapture_region=np.where(fish["recovered"], "a", ""))
    )
    priors = {"library": "wcpo-skipjack", "shedding_rate": {"median": 0.1, "log_sd": 0.3}}
    one, other = (
        Density(kind(tags, priors=priors, horizon=6, **settings).problem("nuts").model, True)
        for kind in (tb.Movement, tb.Attrition)
    )
    point = one.start + rng.normal(0, 0.3, len(one.start))
    assert one(point)[0] == pytest.approx(other(point)[0], rel=1e-10)
    np.testing.assert_allclose(one(point)[1], other(point)[1], rtol=1e-6, atol=1e-7)


def test_expected_returns_are_those_of_matrix_exponentials():
    """Growth, seasons, the fade, double tags, effort and reporting by region, all at once."""
    releases = [(r, q, length) for r in range(3) for q in (1, 2) for length in (38, 52)]
    frame = pd.DataFrame(releases, columns=["region", "quarter", "release_length"])
    frame = frame.assign(release_year=2010, count=100, tags=2, recapture_date="")
    frame["region"] = frame["region"].map(REGIONS.__getitem__)
    effort = rng.uniform(0.5, 2, (3, 3))
    efforts = [(REGIONS[r], 2010 + y, effort[r, y]) for r, y in np.ndindex(3, 3)]
    reporting, Linf, K, shedding, A, tau = np.array([0.8, 0.5, 0.3]), 80, 0.7, 0.2, 1.5, 0.4
    priors = {"reporting": dict(zip(REGIONS, reporting, strict=True)), "Linf": Linf, "K": K}
    priors |= {"shedding_rate": shedding, "mixing_excess": A, "mixing_time": tau}
    model = tb.Movement(
        tb.read_tags(frame, study_end=2012),
        size_classes=[45, 60],
        M="region * size",
        F="region * size + offset(log(effort))",
        movement_rate="route * season * size",
        covariates=pd.DataFrame(efforts, columns=["Area", "year", "effort"]),
        priors=priors | {"overdispersion": 1},
        likelihood="negative-binomial",
        mixing=0,
        mixing_fade=True,
        horizon=7,
    )
    M, q, moving = (rng.uniform(0.1, 2, shape) for shape in ((3, 3), (3, 3), (6, 4, 3)))
    F = q[:, None] * effort[:, :2, None]
    found = expected(model, M=M, F=F, movement_rate=moving).reshape(2, 3, 3, 7, 3)

    for origin, quarter, length in releases:
        ends = 0.125 + np.arange(7) / 4
        edges = np.log((Linf - length) / (Linf - np.array([45, 60]))) / K
        bounds = np.union1d([0, *ends], edges.clip(0, ends[-1]))

        def met(t, origin=origin, quarter=quarter, edges=edges, ends=ends):
            period, size = np.searchsorted(ends, t), np.searchsorted(edges, t)
            low, high = max(ends[period] - 0.25, 0), ends[period]
            excess = A * tau * (np.exp(-low / tau) - np.exp(-high / tau)) / (high - low)
            year, season = divmod(quarter - 1 + period, 4)
            moves = np.zeros((3, 3))
            moves[*np.transpose(ROUTES)] = moving[:, season, size]
            return period, moves, M[:, size], F[:, year, size] * (1 + excess * np.eye(3)[origin])

        returns = np.zeros((7, 3))
        for weight, tags in ((2, 1), (-1, 2)):  # a fish has either tag, less the chance of both

            def rates(t, tags=tags, met=met):
                return met(t)[1], met(t)[2] + met(t)[3] + tags * shedding

            lived = years_lived(np.eye(3)[origin], bounds, rates)[0]
            for t, years in zip((bounds[1:] + bounds[:-1]) / 2, lived, strict=True):
                returns[met(t)[0]] += 100 * weight * reporting * met(t)[3] * years
        np.testing.assert_allclose(found[quarter - 1, origin, int(length > 45)], returns, rtol=1e-8)


@pytest.mark.parametrize("excess", [0, 1])
def test_after_mixing_the_fish_are_where_fishing_by_region_would_leave_them(excess):
    """The model's F' is one number, so this holds closely, and not exactly."""
    M, F, bounds = np.array([0.4, 0.8, 0.2]), moving_fish.F, np.append(0, 0.125 + np.arange(6) / 4)
    truth, frames = [], []
    for origin, name in enumerate(REGIONS):
        early = F * (1 + excess * np.eye(3)[origin])
        fishing = np.vstack([early, np.tile(F, (5, 1))])
        lived = years_lived(
            np.eye(3)[origin], bounds, lambda t, e=early: (MOVES, M + (e if t < 0.1 else F))
        )
        truth.append(1e4 * 0.7 * fishing * lived[0])
        counts = [*truth[-1][0], 1e4 - truth[-1][0].sum()]
        dates = {"release_date": "2010-Q1", "recapture_date": ["2010-Q1"] * 3 + [""]}
        places = {"region": name, "recapture_region": [*REGIONS, ""], "count": counts}
        frames.append(pd.DataFrame(dates | places))
    tags = tb.read_tags(pd.concat(frames), study_end=2015, adjusted=False)
    settings = {"M": "region", "F": "region", "horizon": 6, "mixing_fade": False}
    model = tb.Movement(tags, priors={"reporting": 0.7}, **settings)
    found = expected(model, M=M, F=F, movement_rate=MOVES[*np.transpose(ROUTES)]).reshape(3, 5, 3)
    spared = excess * F.max() * 0.125 / 2  # the excess that a fish escapes by moving
    np.testing.assert_allclose(found.sum(axis=2), np.sum(truth, axis=2)[:, 1:], rtol=0.004)
    np.testing.assert_allclose(found, np.array(truth)[:, 1:], rtol=0.003 + spared)


def test_the_plain_form_is_the_same_model(model):
    small = model.replace(horizon=3, mixing=0)
    fast, slow = (Density(small.build(compiled), compiled) for compiled in (True, False))
    point = fast.start + rng.normal(0, 0.3, len(fast.start))
    assert fast(point)[0] == pytest.approx(slow(point)[0], rel=1e-9)
    np.testing.assert_allclose(fast(point)[1], slow(point)[1], rtol=1e-6)


def test_it_recovers_fish_that_moved_one_by_one_where_attrition_cannot(fit):
    assert fit.converged and not fit.description["misfit"]
    truth = {"M": moving_fish.M, "F": moving_fish.F, "movement_rate": MOVES[*np.transpose(ROUTES)]}
    for name, values in truth.items():
        found, values = rows(fit, name), np.atleast_1d(values)
        assert (np.abs(found["estimate"] - values) < 3.5 * found["sd"]).all(), name
    assert rows(fit, "movement_rate").set_index("route").loc["west to east", "upper"] < 0.03
    attrition = tb.Attrition(fit.data, F="region", priors=PRIORS, horizon=12, mixing_fade=False)
    M = rows(plain(attrition).fit("laplace", seed=1, progress=False), "M").iloc[0]
    assert M["lower"] > moving_fish.M
    assert any("outside their region of release" in note for note in attrition.check()["notes"])


def test_shares_and_residence_times_follow_from_the_rates(model):
    rates = rng.uniform(0.05, 3, (6, 4))
    built = pm.do(model.replace(movement_rate="route * season").build(), {"movement_rate": rates})
    shares, times = program([], [built["share_after_year"], built["residence_time"]])()
    Q = np.zeros((4, 3, 3))
    Q[:, *np.transpose(ROUTES)] = rates.T
    quarters = [expm((each - np.diag(each.sum(axis=1))) / 4) for each in Q]
    years = [np.linalg.multi_dot(np.roll(quarters, -k, axis=0)) for k in range(4)]
    np.testing.assert_allclose(shares, np.mean(years, axis=0), rtol=1e-10)
    np.testing.assert_allclose(times, 1 / Q.sum(axis=2).mean(axis=0), rtol=1e-7)


def test_maximum_likelihood_finds_the_maximum_of_a_plain_multinomial(table):
    placed = table[(table["recapture_region"] != "") | (table["recapture_date"] == "")]
    settings = {"F": "region", "likelihood": "multinomial", "mixing": 0, "horizon": 8}
    neighbours = {"middle": ["east", "west"]}
    tags = tb.read_tags(placed, study_end=2040)
    model = tb.Movement(tags, priors={"reporting": 0.7}, neighbours=neighbours, **settings)
    fit = model.fit("mle", progress=False)

    def quarter(dates):
        return pd.PeriodIndex(dates.replace("", "2099-Q1").str.replace("-", ""), freq="Q").asi8

    lag = quarter(placed["recapture_date"]) - quarter(placed["release_date"])
    origin, end = (pd.Index(REGIONS).get_indexer(placed[c]) for c in ("region", "recapture_region"))

    def loss(logs):
        M, F, moves = np.exp(logs[0]), np.exp(logs[1:4]), np.zeros((3, 3))
        moves[[0, 1, 1, 2], [1, 0, 2, 1]] = np.exp(logs[4:])
        bounds = np.append(0, 0.125 + np.arange(8) / 4)
        p = (
            0.7
            * F
            * np.array([years_lived(n, bounds, lambda _: (moves, M + F))[0] for n in np.eye(3)])
        )
        chance = np.where(lag < 8, p[origin, lag.clip(0, 7), end], 1 - p.sum(axis=(1, 2))[origin])
        return -placed["count"] @ np.log(chance)

    best = optimize.minimize(loss, np.full(8, -1.0), method="L-BFGS-B", options={"ftol": 1e-14})
    found = pd.concat([rows(fit, name) for name in ("M", "F", "movement_rate")])["estimate"]
    np.testing.assert_allclose(found, np.exp(best.x), rtol=2e-3)
    assert (fit.loglik, fit.n_parameters) == (pytest.approx(-best.fun, abs=1e-3), 8)


def test_simulated_returns_follow_the_expected_ones_and_read_back(model, tmp_path):
    rates = {f"{REGIONS[a]} to {REGIONS[b]}": MOVES[a, b] for a, b in ROUTES}
    F = dict(zip(REGIONS, moving_fish.F, strict=True))
    exact = model.replace(likelihood="multinomial", mixing=0, priors={"reporting": 0.7})
    tags = exact.simulate({"M": 0.4, "F": F, "movement_rate": rates}, seed=1)
    tags.to_csv(tmp_path / "tags.csv")
    again = tb.read_tags(tmp_path / "tags.csv")
    origin = again.releases["region"].to_numpy()[again.returns["release"]]
    seen = again.returns.groupby([origin, "region"])["count"].sum().unstack().fillna(0)
    lived = [
        years_lived(n, [0, 2.875], lambda _: (MOVES, 0.4 + moving_fish.F))[0][0] for n in np.eye(3)
    ]
    wanted = 3600 * moving_fish.TAGGING[:, None] * 0.7 * moving_fish.F * np.array(lived)
    assert (np.abs(seen - wanted) < 4 * np.sqrt(wanted)).all(axis=None)


def test_a_fit_is_saved_checked_predicted_exported_and_reported(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    again = tb.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(again.estimates(), fit.estimates())
    checked = again.checks().predictions
    assert {"release region", "recapture region", "release and recapture"} <= set(checked["by"])
    new = pd.DataFrame({"region": ["East"], "release_date": "2020-Q1", "count": 500})
    predicted = again.predict(new.assign(recapture_date=""), draws=5)["predictions"]
    totals = predicted["expected_returns"].sum(["event", "period"]).mean(["chain", "draw"])
    assert totals.sel(region="east") > totals.sel(region="middle") > totals.sel(region="west") > 0
    assert again.M_at_age(ages=4)["M"].to_numpy() == pytest.approx(
        rows(fit, "M")["estimate"].iloc[0]
    )
    again.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "flows between regions" in page and "could not be drawn" not in page
    assert "east to middle" in str(again.summary())


@pytest.mark.slow
def test_the_commands_compare_programmes_and_run_the_studies(table, tmp_path):
    programme = np.where(table["release_date"] < "2010-Q4", "A", "B")
    table.assign(programme=programme).to_csv(tmp_path / "tags.csv", index=False)
    (path := tmp_path / "analysis.toml").write_text(
        '[data]\nfile = "tags.csv"\n[model]\nkind = "movement"\nF = "region"\nhorizon = 8\n'
        '[priors]\nreporting = { mean = 0.7, sd = 0.03 }\n[fit]\nmethod = "laplace"\nseed = 1\n'
        '[variants.shared]\n[variants.varying]\nM = "(1 | programme)"\n'
        '[variants.chain]\nneighbours = [["east", "middle"], ["middle", "west"]]\n'
        "[sensitivity]\nreporting = [0.6, 0.8]\n"
    )
    run("compare", path, "--out", tmp_path / "compared", "--workers", 1)
    assert len(pd.read_csv(tmp_path / "compared/comparison.csv")) == 3
    assert not pd.read_csv(tmp_path / "compared/contrasts.csv")["supported"].any()
    fit = tb.load(tmp_path / "compared/shared/fit.nc")
    M = fit.sensitivity({"reporting": [0.6, 0.8]}, workers=1, progress=False).table
    M = M[M["parameter"] == "M"].set_index("scenario")["estimate"]
    assert M["reporting = 0.6"] < M["base"] < M["reporting = 0.8"]
    power = tb.power(fit.model, replicates=2, seed=1, workers=1, progress=False)
    assert (power.detection["replicates"] == 2).all()


def test_fates_and_fleets_are_told_apart_within_regions(table):
    back = table["recapture_date"] != ""
    fate = np.where(back, rng.choice(["kept", "released", "released with tag"], len(table)), "")
    fleet = np.where(back, rng.choice(["net", "line"], len(table)), "")
    tags = tb.read_tags(table.assign(fate=fate, fleet=fleet))
    settings = {"F": "region * fleet", "mixing": 0, "horizon": 4, "likelihood": "negative-binomial"}
    model = tb.Movement(tags, priors={"reporting": 0.7, "release_mortality": 0.2}, **settings)
    F = rng.uniform(0.1, 0.5, (3, 3, 2))  # fate, region, fleet
    values = dict(zip(["F", "F_released", "F_released_tagged"], F, strict=True))
    found = expected(model, M=0.3, movement_rate=MOVES[*np.transpose(ROUTES)], **values)
    lost = 0.3 + (F[0] + F[1] + 0.2 * F[2]).sum(axis=1)
    lived = years_lived([1, 0, 0], [0, 0.125, 0.375, 0.625, 0.875], lambda _: (MOVES, lost))[0]
    wanted = lived[:, :, None, None] * F.transpose(1, 2, 0)
    np.testing.assert_allclose(found[0] / found[0].sum(), wanted.ravel() / wanted.sum(), rtol=1e-8)


def test_returns_without_a_region_count_through_the_usable_share(model, table):
    lost = table.query("recapture_date != '' and recapture_region == ''")["count"].sum()
    [entry] = [each for each in model.account().entries if "no region" in each.reason]
    assert entry.returns == lost
    usable = model.problem("nuts").constants["event_usable"]
    assert float(usable.mean()) == pytest.approx(0.9, abs=0.02)


def test_regions_without_releases_or_fishing_are_allowed_with_a_warning(model, table):
    bare = model.replace(data=model.data.select(region=["east", "middle"]))
    assert any("No fish was released in west" in each for each in bare.check()["warnings"])
    offshore = model.replace(unfished="offshore")
    assert any("Nobody fishes in offshore" in each for each in offshore.check()["warnings"])
    # If fish are known to leave at 0.2 a year and never return, that much is no longer M.
    rates = {f"{name} to offshore": 0.2 for name in REGIONS}
    rates |= {f"offshore to {name}": 0 for name in REGIONS}
    rates["default"] = {"median": 0.2, "log_sd": 1.5}
    known, usual = (
        each.fit("mle", progress=False)
        for each in (offshore.replace(priors={"movement_rate": rates}), model)
    )
    assert list(rows(known, "F")["region"]) == REGIONS
    less, whole = (rows(each, "M")["estimate"].iloc[0] for each in (known, usual))
    assert less == pytest.approx(whole - 0.2, abs=0.01)
    silent = model.replace(regions=[*REGIONS, "north"]).check()["warnings"]
    assert any("No tag was returned from north" in each for each in silent)


def test_formulas_that_ignore_the_regions_bring_a_warning(model):
    assert not [each for each in model.check()["warnings"] if "Unless that is meant" in each]
    warnings = model.replace(F="1", movement_rate="season").check()["warnings"]
    assert len([each for each in warnings if "Unless that is meant" in each]) == 2


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"neighbours": [["east", "midle"]]}, "Did you mean 'middle'"),
        ({"neighbours": [["east", "middle"]]}, "gives west no neighbour"),
        ({"neighbours": [["east", "east"]]}, "with itself"),
        ({"neighbours": ["east", "middle"]}, "give pairs of regions"),
        ({"regions": ["east", "middle"]}, r"rows .*'west'.*list it in regions"),
        ({"regions": [*REGIONS, "East"]}, "names a region twice"),
        ({"unfished": ["west"]}, "recaptured in west, which unfished"),
        ({"regions": [*REGIONS, "sea"], "neighbours": [REGIONS[:2], ["west", "sea"]]}, "no chain"),
        ({"movement_rate": "region"}, "Use route"),
        ({"movement_rate": 0.3}, "a value belongs in priors"),
        ({"M": "route"}, "Use region"),
        ({"movement_rate": "route * season", "step": "year"}, "a year has no seasons"),
        ({"movement_rate": "route * size"}, "no size classes"),
    ],
)
def test_bad_settings_are_explained(model, changes, message):
    with pytest.raises(tb.InputError, match=message):
        model.replace(**changes)


@pytest.mark.parametrize(
    ("column", "said"), [("region", "released"), ("recapture_region", "recap")]
)
def test_data_without_regions_are_explained(table, column, said):
    with pytest.raises(tb.InputError, match=f"in which region .* were {said}.*region_boxes"):
        tb.Movement(table.drop(columns=column), priors=PRIORS)
