"""Stock against stored values, which were computed independently at 30 digits or more."""

import jax
import numpy as np
import pytest
from reference import cases

import jaxrel as jr

METRICS = {
    "ebo": "backorders",
    "mean_ebo": "backorders",
    "vbo": "backorder_variance",
    "p_backorder": "backorder_probability",
    **{name: name for name in ("fill_rate", "unfilled", "on_hand", "pipeline")},
}
slow = pytest.mark.thorough


def family(name):
    return [x for x in cases("stock")["cases"] if x["id"].startswith(f"{name}/")]


def columns(chosen, part="inputs"):
    return {key: np.array([x[part][key] for x in chosen]) for key in chosen[0][part]}


def padded(chosen, items, key, length):
    rows = ([item[key] for item in x["inputs"][items]] for x in chosen)
    return np.array([np.pad(row, (0, length - len(row))) for row in rows])


def life_of(spec):
    return getattr(jr, spec["kind"])(**{k: x for k, x in spec.items() if k != "kind"})


def assert_meets_contract(model, metric, truth):
    found, truth = jr.evaluate(model, metric), np.asarray(truth)
    allowed = 1e-8 * np.maximum(truth, 1)
    if "fill_rate" not in metric and metric != "on_hand":
        allowed = np.minimum(allowed, 1e-6 * np.maximum(truth, 1e-15))
    assert np.all(found.ok)
    assert np.all(abs(found.value - truth) <= allowed)
    # The stored values have errors of their own.
    assert np.all(abs(found.value - truth) <= found.error + 1e-10 * truth + 1e-200)


def single_site():
    given = columns(family("single_site"))
    return jr.Stock(given["stock"], 2.0, given["pipeline"] / 2)


@pytest.mark.parametrize(
    "field",
    ["ebo", "unfilled"]
    + [pytest.param(x, marks=slow) for x in ("vbo", "fill_rate", "p_backorder", "on_hand")],
)
def test_single_site(field):
    truth = columns(family("single_site"), "values")[field]
    assert_meets_contract(single_site(), METRICS[field], truth)


@slow
def test_derivative_in_the_pipeline():
    given, truth = (columns(family("single_site"), x) for x in ("inputs", "values"))
    slopes = jax.grad(lambda m: jr.Stock(given["stock"], 1.0, m).backorders().sum())
    np.testing.assert_allclose(slopes(given["pipeline"]), truth["d_ebo_d_pipeline"], rtol=1e-6)


@pytest.mark.parametrize(
    "field", ["vbo", *(pytest.param(x, marks=slow) for x in ("ebo", "p_backorder"))]
)
def test_lumpy_demand(field):
    given, truth = (columns(family("lumpy_pipeline"), x) for x in ("inputs", "values"))
    shelf = jr.Stock(
        given["stock"], 1, given["pipeline"], variance_to_mean=given["variance_to_mean"]
    )
    assert_meets_contract(shelf, METRICS[field], truth[field])


def test_lost_demand():
    given, truth = (columns(family("lost_demand"), x) for x in ("inputs", "values"))
    shelf = jr.Stock(given["stock"], 1, given["pipeline"], lost_demand=True)
    assert_meets_contract(shelf, "unfilled", truth["unfilled"])


@pytest.mark.parametrize("field", ["mean_ebo", pytest.param("fill_rate", marks=slow)])
def test_periodic_resupply(field):
    given, truth = (columns(family("periodic_resupply"), x) for x in ("inputs", "values"))
    shelf = jr.Stock(
        given["order_up_to"], given["lead_time"], given["rate"], period=given["period"]
    )
    assert_meets_contract(shelf, METRICS[field], truth[field])


@slow
def test_moment_before_a_delivery():
    given, truth = (columns(family("periodic_resupply"), x) for x in ("inputs", "values"))
    shelf = jr.Stock(given["order_up_to"], given["lead_time"] + given["period"], given["rate"])
    assert_meets_contract(shelf, "backorders", truth["ebo_before_delivery"])
    assert_meets_contract(shelf, "backorder_probability", truth["p_short_before_delivery"])


@slow
def test_uncertain_rate():
    given, truth = (columns(family("uncertain_rate"), x) for x in ("inputs", "values"))
    seen = {"failures_seen": given["failures"], "time_seen": given["hours_seen"]}
    enough = np.asarray(jr.Stock(np.arange(64)[:, None], given["hours_ahead"], **seen).ready_rate())
    spares = np.argmax(enough >= given["confidence"], axis=0)
    assert spares.tolist() == truth["spares"].tolist()
    np.testing.assert_allclose(
        enough[spares, np.arange(len(spares))], truth["p_enough"], atol=1e-10
    )


@slow
@pytest.mark.parametrize("case", family("time_varying"), ids=lambda x: x["id"])
def test_changing_rate(case):
    given = case["inputs"]
    rate = jr.PiecewiseExponential(times=given["rate_starts"][1:], rates=given["rates"])
    shelf = jr.Stock(given["stock"], life_of(given["turnaround"]), rate, time=given["times"])
    for field, truth in case["values"].items():
        assert_meets_contract(shelf, METRICS[field], truth)


@pytest.mark.parametrize(
    ("kind", "field"),
    [("Weibull", "fill_rate")]
    + [
        pytest.param(*x, marks=slow)
        for x in (("Weibull", "ebo"), ("Gamma", "ebo"), ("Gamma", "fill_rate"))
    ],
)
def test_wear_out(kind, field):
    chosen = [x for x in family("wear_out_demand") if x["inputs"]["life"]["kind"] == kind]
    given, lives = columns(chosen), columns([x["inputs"] for x in chosen], "life")
    life = life_of(lives | {"kind": kind})
    shelf = jr.Stock(given["stock"], given["lead_time"], life=life, installed=given["positions"])
    assert_meets_contract(shelf, METRICS[field], columns(chosen, "values")[field])


@pytest.mark.parametrize(
    ("method", "metric"),
    [
        pytest.param(method, metric, marks=() if quick == (method, metric) else slow)
        for quick in [("exact", "base_backorders")]
        for method in ("exact", "vari_metric", "metric")
        for metric in ("base_backorders", "backorders", "base_unfilled", "base_fill_rates")
    ],
)
def test_depot(method, metric):
    chosen = family("two_echelon")
    most = max(len(x["inputs"]["bases"]) for x in chosen)

    def filled(row, value=0):
        return np.pad(row, (0, most - len(row)), constant_values=value)

    network = jr.DepotStock(
        [x["inputs"]["depot_stock"] for x in chosen],
        np.array([filled(x["inputs"]["base_stock"]) for x in chosen]),
        padded(chosen, "bases", "rate", most),
        [x["inputs"]["depot_turnaround"] for x in chosen],
        *(padded(chosen, "bases", key, most) for key in ("ship_time", "local_share", "local_time")),
        method=method,
    )
    values = [x["values"][method] for x in chosen]
    truth = {
        "backorders": [x["total_ebo"] for x in values],
        "base_backorders": [filled(x["ebo"]) for x in values],
        "base_unfilled": [filled(x["unfilled"], 1) for x in values],
        "base_fill_rates": [filled(x["fill_rate"]) for x in values],
    }
    assert_meets_contract(network, metric, truth[metric])


@pytest.mark.parametrize(
    ("method", "field"),
    [
        pytest.param(method, field, marks=() if (method, field) == ("exact", "vbo") else slow)
        for method in ("exact", "vari_metric", "metric")
        for field in ("ebo", "vbo", "unfilled", "p_backorder")
    ],
)
def test_assembly(method, field):
    chosen = family("two_indenture")
    most = max(len(x["inputs"]["srus"]) for x in chosen)
    stock, pipelines, shares = (
        padded(chosen, "srus", x, most) for x in ("stock", "pipeline", "share")
    )
    spares, bench = (
        np.array([x["inputs"][key] for x in chosen]) for key in ("lru_stock", "lru_repair_pipeline")
    )
    assembly = jr.AssemblyStock(spares, bench / 100, 100, stock, pipelines, 1, shares, method)
    assert_meets_contract(assembly, METRICS[field], [x["values"][method][field] for x in chosen])


@slow
@pytest.mark.parametrize("case", family("finite_fleet"), ids=lambda x: x["id"])
def test_few_units_as_a_chain(case):
    given = case["inputs"]
    installed, needed, stock = given["installed"], given["needed"], given["stock"]
    running = installed if given["standby"] == "hot" else needed
    group = jr.RepairableKOutOfN(
        needed,
        running,
        given["rate"],
        1 / given["turnaround"],
        spares=installed + stock - running,
        crews=given["repair_channels"] or installed + stock,
        max_units=24,
        max_spares=12,
    )
    chances = np.asarray(group.state_probabilities(np.inf))
    away, first_down = np.arange(len(chances)), installed + stock - needed + 1
    # A chain of births and deaths that stops at a state has the same chances up to that state.
    for rule, last in (("fails_while_down", np.inf), ("stops_while_down", first_down)):
        own = chances * (away <= last) / chances[away <= last].sum()
        demands = own * np.clip(installed + stock - away, 0, running) * (away < last)
        found = {
            "unavailability": own[first_down:].sum(),
            "ebo": own @ np.maximum(away - stock, 0),
            "fill_rate": demands[:stock].sum() / demands.sum(),
        }
        assert found == pytest.approx(case["values"][rule], rel=1e-8, abs=0)
