"""Expected credit losses by stage, and who has provided for less."""

from collections.abc import Iterator, Mapping
from typing import Any

import polars as pl
from polars import col

from sme_impact.reports.blocks import Block, Grid, all_of, by_heading, headings
from sme_impact.reports.kinds import COUNT, FINE_CHANGE, FINE_EUROS, PERCENT, Kind
from sme_impact.reports.wording import Note, counted, few_banks, fine_euros, listed, percent
from sme_impact.schemas.analyses.outcome import BY, Outcome
from sme_impact.transforms.exact import ratio_or_null

_AMOUNTS = all_of(FINE_EUROS, exposure="Exposure", ecl="ECL", provisions="Provisions")
_GAP = {"gap": ("ECL less provisions", FINE_CHANGE)}
_SHARES = all_of(PERCENT, stage2="In stage 2", stage3="In stage 3")
# What stands in for a fact that loans lack, by its column in `tally_terms`.
_STAND_INS = {
    "no_pd": "No PD on {}, so provisions and RWA stay as they are",
    "assumed_lgd": "No own LGD on {}, so the foundation LGD after collateral stands in",
    "assumed_maturity": "No maturity on {}, so the rule set's assumption stands in",
    "assumed_interest_rate": "No interest_rate on {}, so no discounting, which errs high",
    "assumed_repayment": "No repayment on {}, so all is owed until maturity, which errs high",
}


def show(outcome: Outcome) -> Iterator[Block]:
    stages, banks = outcome.tables["ecl"], outcome.tables["ecl_banks"]
    loss, exposure = banks["ecl", "exposure"].sum().row(0)
    of_whole = f", {percent(loss / exposure)} of the exposure" if exposure else ""
    yield f"Expected credit loss is {fine_euros(loss)}{of_whole}. {_under_provided(banks)}".strip()
    yield from unmodelled_in_words(outcome.about)
    rows = banks.join(_by_value(stages, "bank_id").select("bank_id", *_SHARES), "bank_id")
    note = "Provisions are those of the banks file, or else of the register."
    columns = headings("bank_id") | _SHARES | _AMOUNTS | _GAP
    yield Grid("ECL and provisions", rows.sort("bank_id"), columns, note).folded_if_long()
    note = "Provisions are those that the register gives loan by loan."
    if (general := float(banks["provisions"].sum()) - float(stages["provisions"].sum())) >= 0.5:
        note += f" Another {fine_euros(general)} are on no loan."
    if outcome.by:
        columns = by_heading(outcome.by) | _SHARES | _AMOUNTS | _GAP
        yield Grid(f"ECL by {outcome.by}", _by_value(outcome.table, BY), columns, note)
        return
    columns = {"stage": ("Stage", Kind(str)), "exposures": ("Rows", COUNT), **_AMOUNTS}
    cover = {"cover": ("ECL over exposure", PERCENT)}
    whole = _by_value(stages, "stage").with_columns(
        col("stage").cast(pl.String).fill_null("No debt")
    )
    yield Grid("ECL by stage", whole, columns | cover, note)
    yield Grid(
        "ECL by bank and stage", stages, headings("bank_id") | columns, folded=True, detail=True
    )


def _under_provided(banks: pl.DataFrame) -> str:
    if not banks["gap"].count():
        return ""
    short = banks.filter(col("gap") >= 0.5).sort("gap", descending=True)
    named = [f"{bank} by {fine_euros(gap)}" for bank, gap in short["bank_id", "gap"].rows()]
    return f"Under-provided: {listed(named, most=10)}." if named else "No bank is under-provided."


def _by_value(rows: pl.DataFrame, key: str) -> pl.DataFrame:
    exposure = col("exposure")
    staged = exposure.filter(col("stage").is_not_null()).sum()
    return (
        rows.group_by(key)
        .agg(
            col("exposures", "exposure", "ecl").sum(),
            pl.when(col("provisions").count() > 0).then(col("provisions").sum()),
            gap=pl.when(col("provisions").count() > 0).then((col("ecl") - col("provisions")).sum()),
            cover=ratio_or_null(col("ecl").sum(), exposure.sum()),
            **{
                f"stage{n}": ratio_or_null(exposure.filter(col("stage") == n).sum(), staged)
                for n in (2, 3)
            },
        )
        .sort(key, nulls_last=True)
    )


def term_notes(lacks: pl.DataFrame) -> Iterator[Note]:
    """From `tally_terms`."""
    banks = lacks.group_by("bank_id").sum().sort("bank_id")
    if unstaged := banks.filter(col("performing") > 0, has_staging=0)["bank_id"].to_list():
        text = "No stage, days_past_due or origination_pd, so all performing loans are in stage 1"
        yield Note(f"{text}, which errs low", unstaged)
    for name, text in _STAND_INS.items():
        if (some := banks.filter(col(name) > 0)).height:
            loans = counted(int(some[name].sum()), "loan")
            yield Note(text.format(loans), some["bank_id"].to_list())


def about_unmodelled(lacks: pl.DataFrame) -> dict[str, Any]:
    """The loans that bear no loss for want of a PD, from `tally_terms`."""
    some = lacks.filter(col("without_pd") > 0)
    return {"exposure": round(some["without_pd"].sum()), "bank_ids": sorted({*some["bank_id"]})}


def unmodelled_in_words(about: Mapping[str, Any]) -> Iterator[str]:
    if (loans := about["unmodelled"])["exposure"]:
        yield (
            f"Exposures of {fine_euros(loans['exposure'])} at "
            f"{few_banks(loans['bank_ids'], 60)} have "
            "no chance of default on file, so no loss is worked out on them."
        )
