"""The tables of a run, as analysts see them."""

from dataclasses import replace

from sme_impact.schemas.inputs.register import FAULT, OPTIONAL, ORIGIN, REGISTER
from sme_impact.schemas.outputs.cover import COVER, PROTECTIONS, TRANCHES
from sme_impact.schemas.outputs.results import (
    APPROACH,
    APPROACH_USED,
    FLAGS,
    OF_ACTUAL,
    RESULTS,
    each_approach,
)
from sme_impact.schemas.table import Column, Columns, Table

RUN_ID = Column("text", "The run.")
RUN_DATE = Column("date", "The run's reference date.")
_SEGMENT = RESULTS["segment"]
SIZE: Columns = {
    "exposures": Column("count", "The number of facilities."),
    "exposure": Column("amount", "Drawn plus half of undrawn, in euros."),
}
_WEIGHTS: Columns = {
    "rw_actual": Column("ratio", "RWA under each loan's own approach, over exposure."),
    **each_approach("rw", Column("ratio", "RWA under {}, over exposure.")),
}

_SUMMARY = Table(
    "Totals by bank, segment and approach. Filter on one approach before adding up.",
    {
        "bank_id": REGISTER["bank_id"],
        "segment": _SEGMENT,
        "approach": APPROACH,
        **SIZE,
        "ead": Column("amount", "Exposure at default, in euros."),
        "rwa_basel1": Column("amount", "Risk-weighted assets under Basel I, in euros."),
        "rwa": Column("amount", "Risk-weighted assets, in euros. Null where out of scope."),
        "capital": Column("amount", "The capital that the RWA requires, in euros."),
        "el": Column("amount", "Expected loss, in euros. Null under SA."),
        "provisions": Column("amount", "Specific provisions, in euros."),
        "exposure_defaulted": Column("amount", "The part of exposure that is in default."),
        "rwa_defaulted": Column("amount", "The part of rwa that is in default."),
        "rwa_basel1_defaulted": Column("amount", "The part of rwa_basel1 that is in default."),
    },
    key=("bank_id", "segment", "approach"),
)
_BUCKETS = Table(
    "Totals by segment, risk class and turnover band.",
    {
        "segment": _SEGMENT,
        "risk_class": RESULTS["risk_class"],
        "turnover_band": RESULTS["turnover_band"],
        **SIZE,
        "share": Column("rate", "The bucket's share of its segment's exposure."),
        "pd": Column("rate", "The mean PD used, weighted by exposure, of rows that have one."),
        "exposure_with_pd": Column("amount", "The part of exposure that has a PD."),
        **_WEIGHTS,
    },
    key=("segment", "risk_class", "turnover_band"),
    optional=("rw_actual",),
)

TABLES = {
    "results": Table(
        "One row for each accepted exposure.",
        RESULTS,
        required=("bank_id", "exposure_id", "drawn", "segment"),
        optional=(*OPTIONAL, *APPROACH_USED, *OF_ACTUAL, "file_protections"),
        carries=True,
    ),
    "rejects": Table(
        "One row for each rejected row.",
        {
            "file": ORIGIN["file"],
            "line": ORIGIN["line"],
            "exposure_id": REGISTER["exposure_id"],
            "bank_id": REGISTER["bank_id"],
            "borrower_id": REGISTER["borrower_id"],
            "drawn": Column("signed_amount", "The drawn amount in euros, where it could be read."),
            **{"value" if name == "cell" else name: column for name, column in FAULT.items()},
        },
        required=("file", "line", "code", "reason"),
    ),
    "reject_causes": Table(
        "Rejected rows by file and first fault.",
        {
            "file": ORIGIN["file"],
            "field": FAULT["field"],
            "code": FAULT["code"],
            "rows": Column("count", "The number of rows."),
            "drawn": Column("amount", "Their drawn amounts or protections' values, signs ignored."),
            "line": Column("count", "The first such row's line."),
            "reason": Column("text", "That row's faults, in words.", reveals="text"),
        },
        key=("file", "field", "code"),
    ),
    "summary": _SUMMARY,
    "sme_summary": replace(
        _SUMMARY, meaning="As summary, for all SME loans: those whose counts_as_sme is true."
    ),
    "buckets": _BUCKETS,
    "risk_classes": replace(
        _BUCKETS,
        meaning="As buckets, but a loan with a PD and no grade is in a band of PDs.",
        columns=_BUCKETS.columns
        | {"risk_class": Column("text", "The grade, or band of PDs.", reveals="grade")},
    ),
    "contributions": Table(
        "What each SME segment adds to the fall of the SME portfolio's weight from Basel I.",
        {
            "approach": APPROACH,
            "segment": _SEGMENT,
            "share": Column("rate", "The segment's share of the SME portfolio's exposure."),
            "risk_weight": Column("ratio", "The segment's RWA over its exposure."),
            "contribution": Column(
                "ratio", "Basel I RWA less RWA, over the SME portfolio's exposure."
            ),
        },
        key=("approach", "segment"),
    ),
    "assumptions": Table(
        "The exposure that carries each flag, by segment. A row may carry several.",
        {
            "flag": Column("choice", "The flag's code.", tuple(FLAGS)),
            "segment": _SEGMENT,
            **SIZE,
            "share": Column("rate", "The share of the whole register's exposure."),
            "exposure_affected": Column(
                "amount", "The part of exposure that it can move, under each loan's own approach."
            ),
            "meaning": Column("choice", "The flag, in words."),
        },
        key=("flag", "segment"),
        optional=("exposure_affected",),
    ),
    "near_limit": Table(
        "Exposure by its borrower's total, in twentieths of the retail limit, up to twice that.",
        {
            "segment": _SEGMENT,
            "above": Column("amount", "The borrower's total is above this, in euros."),
            "up_to": Column("amount", "The borrower's total is at most this, in euros."),
            **SIZE,
            **_WEIGHTS,
        },
        key=("segment", "above"),
        optional=("rw_actual",),
    ),
    "protections": PROTECTIONS,
    "tranches": TRANCHES,
    "cover": COVER,
}
# These may not fit in memory. Each is a folder, with a file for each partition that has any row.
PARTITIONED = ("results", "protections", "tranches")

RUNS = Table(
    "One row for each published run.",
    {
        "run_id": RUN_ID,
        "kind": Column("text", "The command that made the run."),
        "started_at": Column("text", "When the run started, in UTC."),
        "as_of": Column("text", "The reference date, if there was one."),
        "rules": Column("text", "The rule set's name."),
        "overrides": Column("text", "The figures that were overridden, as a JSON object."),
        "rows_read": Column("count", "Accepted, rejected and set-aside rows together."),
        "rows_accepted": Column("count", "Rows in results."),
        "rows_rejected": Column("count", "The registers' rows in rejects."),
        "rows_set_aside": Column(
            "count", "Totals, other dates, and rows that a layout sets aside."
        ),
        "superseded": Column("boolean", "Whether a later run has corrected it."),
        "of_record": Column("boolean", "Whether it stands for its reference date."),
        "missing_banks": Column("text", "The banks that earlier runs had, and it lacks."),
    },
)
