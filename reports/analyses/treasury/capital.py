"""The standardised charge for market risk, with the maturity ladder."""

from collections.abc import Iterator
from datetime import date

import polars as pl
from polars import col

from sme_impact.reports.blocks import Block, Grid, all_of, headings
from sme_impact.reports.kinds import COUNT, PERCENT, Kind, Unit
from sme_impact.reports.wording import Note, bank_notes, fine_euros, joined, millions, percent
from sme_impact.schemas.analyses.outcome import Outcome
from sme_impact.schemas.analyses.treasury.market import RISKS, STEPS
from sme_impact.schemas.inputs.treasury.positions import RISK
from sme_impact.schemas.rules.market import Market
from sme_impact.transforms.market.charges import scales
from sme_impact.transforms.market.positions import HELD_CURRENCY, IN_EUROS, NAMES_NO_CURRENCY

_MOST_IN_TERMINAL = 30  # Rows of ladders.
_YES_OR_NO = Kind(lambda is_so: "yes" if is_so else "no")


def show(outcome: Outcome) -> Iterator[Block]:
    charges, banks, bands, offsets = (
        outcome.tables[f"market_{name}"] for name in ("capital", "banks", "ladder", "offsets")
    )
    charge, rwa = charges["charge", "rwa"].sum().row(0)
    yield f"Market risk needs {fine_euros(charge)} of capital, which is {fine_euros(rwa)} of RWA."
    wide = charges.pivot("risk", index="bank_id", values="charge")
    wide = wide.with_columns(charge=pl.sum_horizontal(*RISKS))
    level = Unit.for_smallest(wide["charge"]).level
    columns = headings("bank_id") | all_of(level, **RISKS, charge="In all")
    yield Grid("The charge for market risk", wide, columns).folded_if_long()
    amounts = {"rwa": "Market RWA", "reported_rwa": "The bank's own", "size": "Longs plus shorts"}
    columns = headings("bank_id") | all_of(Unit.fitting(banks["size"]).level, **amounts)
    columns["too_large"] = ("Too large for the method", _YES_OR_NO)
    yield Grid("Market RWA", banks, columns).folded_if_long()
    if bands.height:
        yield from _ladders(bands, offsets.filter(col("amount") > 0), level)


def _ladders(bands: pl.DataFrame, offsets: pl.DataFrame, level: Kind) -> Iterator[Block]:
    keys, detail = headings("bank_id", "currency"), bands.height > _MOST_IN_TERMINAL
    columns = keys | all_of(COUNT, zone="Zone", band="Band") | headings("weight")
    columns |= all_of(level, long="Long", short="Short")
    columns |= all_of(level, weighted_long="Weighted long", weighted_short="Weighted short")
    yield Grid("The maturity ladder", bands, columns, folded=True, detail=detail)
    columns = keys | {"step": ("Matched", Kind(STEPS.__getitem__)), "amount": ("Position", level)}
    columns |= {"rate": ("Rate", PERCENT), "charge": ("Charge, unscaled", level)}
    yield Grid("General risk of debt", offsets, columns, folded=True, detail=detail)
    if detail:
        yield "The report has the ladders, and so have the tables market_ladder and market_offsets."


def scale_notes(rule: Market, at: date | None) -> list[Note]:
    """What is in force, and what is to come."""
    now, in_full = scales(rule, at), scales(rule, None)

    def worded(factors: dict[str, float]) -> str:
        named = (f"{risk.split('_')[0]} by {each:g}" for risk, each in factors.items())
        return joined(dict.fromkeys(named))

    to_come = {risk: each for risk, each in in_full.items() if each != now[risk]}
    in_force = {risk: each for risk, each in now.items() if each != 1}
    notes = [Note(f"These rules multiply {worded(in_force)}")] if in_force else []
    if to_come:
        text = f"At {at} the scaling is not yet in full. It will multiply {worded(to_come)}"
        notes.append(Note(text))
    return notes


def size_notes(banks: pl.DataFrame, rule: Market) -> list[Note]:
    limits = [millions(rule.size_limit)] if rule.size_limit else []
    limits += [f"{percent(rule.size_share, 0)} of assets"] if rule.size_share else []
    since = f" from {rule.size_from}" if rule.size_from else ""
    cases = {
        f"Too large for the simplified method{since}, with over {' or '.join(limits)} subject to "
        "market risk. The method that they then need is not worked out here": col("too_large"),
        "No balance sheet or leverage_exposure, so it is not known whether the positions are too "
        "large a share of assets for this method": col("too_large").is_null(),
    }
    return bank_notes(banks, cases)


def exemption_note(banks: pl.DataFrame, rule: Market) -> list[Note]:
    text = "Currencies and gold bear no charge, being within {} of own funds"
    is_exempt = (col("open_position") > 0) & (col("currency_charge") == 0)
    within = rule.currency_exempt
    return bank_notes(banks, {text.format(percent(within, 0)): is_exempt}) if within else []


def position_notes(positions: pl.DataFrame, with_own_funds: pl.Series, rule: Market) -> list[Note]:
    """What stands in for an empty cell."""
    debt, equity, foreign = RISK == "debt", RISK == "equity", (RISK == "currency") & ~IN_EUROS
    held = positions.filter(foreign).select("bank_id", currency=HELD_CURRENCY)
    owed = positions.filter(debt, col("currency") != "EUR").join(held, held.columns, "anti")
    cases = {
        "Debt with no issuer counts as other": debt & col("issuer").is_null(),
        "Debt with no coupon takes the bands of a low one": debt & col("coupon").is_null(),
        "Debt with no currency counts as in euros": debt & col("currency").is_null(),
        "Equity with no market offsets no other share": equity & col("market").is_null(),
        "A position with no instrument nets with no other": (
            ~RISK.is_in(["currency", "gold"]) & col("instrument").is_null()
        ),
        "A currency with no ISO code nets only with those of the same name": NAMES_NO_CURRENCY,
        "Currency positions in euros bear no charge": IN_EUROS,
    }
    if rule.currency_exempt:
        text = "No own_funds, so a small position in currencies and gold is not exempt"
        cases[text] = (foreign | (RISK == "gold")) & ~col("bank_id").is_in(with_own_funds.implode())
    text = "Debt in a currency for which there is no currency position counts as hedged"
    return [*bank_notes(positions, cases), *bank_notes(owed, {text: pl.lit(True)})]
