"""The loss distribution, against exact answers and a plain simulation."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy.stats import binom, norm

from sme_impact.transforms.concentration.book import KIND
from sme_impact.transforms.concentration.economic_capital import bank_capital
from sme_impact.transforms.concentration.indices import delta
from sme_impact.transforms.concentration.simulation import Model


def book(loss, pd, correlation=0.15, **others):
    names = [str(n) for n in range(len(loss))]
    loans = {"exposure_id": names, "group_id": names, "loss": np.array(loss, float), "pd": pd}
    loans |= {"correlation": correlation, "bank_id": "A", "borrowers": 1.0, "segment": "retail"}
    return pl.DataFrame(loans | others).with_columns(
        sector=pl.col("sector") if "sector" in others else pl.lit(None, pl.String),
        protection_id=pl.lit(None, pl.String),
        group_kind=pl.lit("borrower", KIND),
        ead="loss",
        income=pl.lit(None, pl.Float64),
        regulatory_capital=0.0,
    )


def figures(loans, **model):
    return bank_capital(loans, Model(**model), None).bank.row(0, named=True)


def test_gordy_and_lutkebohmerts_delta():
    assert delta(0.999) == pytest.approx(4.8336, abs=1e-4)


@pytest.mark.parametrize(("loans", "var", "es"), [(1, 0, 7.2), (2, 9, 9.144)])
def test_var_is_not_subadditive_and_es_is(loans, var, es):
    found = figures(book([9] * loans, 0.02, 0.0), quantile=0.975)
    assert (found["var"], found["es"]) == (var, pytest.approx(es, rel=0.005))


@pytest.mark.parametrize("as_pool", [False, True])
def test_equal_borrowers_match_the_mixed_binomial(as_pool):
    size, factor = 400, np.linspace(-8, 8, 401)
    rates = norm.cdf((norm.ppf(0.02) - 0.15**0.5 * factor) / 0.85**0.5)
    chance = binom.pmf(np.arange(size + 1)[:, None], size, rates) @ norm.pdf(factor) * (16 / 400)
    var = int(np.searchsorted(chance.cumsum(), 0.999))
    es = var + (chance * (np.arange(size + 1) - var).clip(min=0)).sum() / 0.001
    found = figures(
        book([size], 0.02, borrowers=float(size)) if as_pool else book([1] * size, 0.02)
    )
    # Up to 72 default with a chance of 0.998999, so the 99.9% point lies on the edge of a step.
    assert abs(round(found["var"]) - var) <= 1
    assert found["es"] == pytest.approx(es, rel=0.01)


def test_a_very_fine_book_tends_to_basels_k():
    worst = norm.cdf((norm.ppf(0.01) + 0.15**0.5 * norm.ppf(0.999)) / 0.85**0.5)
    found = figures(book([1e6], 0.01, borrowers=1e7))
    assert found["capital"] == pytest.approx(1e6 * (worst - 0.01), rel=0.005)
    assert found["irb_one_year"] == pytest.approx(1e6 * (worst - 0.01))


@pytest.mark.parametrize("between", [1.0, 0.3])
def test_a_lumpy_book_matches_a_plain_simulation_and_its_parts_add_up(between):
    random, size, years = np.random.default_rng(3), 150, 200_000
    loss, pd = random.lognormal(0, 1.3, size), random.choice([0.005, 0.02, 0.06], size)
    sector, group = np.arange(size) % 2, np.arange(size) // 3 * 3  # A group spans both sectors.
    shocks = random.standard_normal((3, years), np.float32)
    factors = between**0.5 * shocks[0] + (1 - between) ** 0.5 * shocks[1:]
    own = random.standard_normal((size // 3, years), np.float32)
    failed = 0.15**0.5 * factors[sector] + 0.85**0.5 * own[group // 3] < norm.ppf(pd)[:, None]
    losses = np.einsum("l,ly->y", loss, failed)
    var = np.quantile(losses, 0.99)
    tail = losses >= var

    loans = book(loss, pd, group_id=group.astype(str), sector=sector.astype(str), by=sector)
    found = bank_capital(loans, Model(0.99, between), None)
    whole = found.bank.row(0, named=True)
    # The plain simulation's own standard error is about 1%.
    assert (whole["var"], whole["es"]) == pytest.approx((var, losses[tail].mean()), rel=0.03)
    by_sector = np.bincount(sector, loss * failed[:, tail].mean(axis=1))
    assert found.by_value["es"].to_list() == pytest.approx(by_sector, rel=0.05)
    for parts in (found.by_value, found.by_group):
        assert parts["capital"].sum() == pytest.approx(whole["capital"], abs=1e-3)
    assert 0 < whole["standard_error"] < 0.01 * whole["capital"]
    assert_frame_equal(
        bank_capital(loans.reverse(), Model(0.99, between), None).bank, found.bank, check_exact=True
    )
