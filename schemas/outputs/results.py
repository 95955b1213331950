"""The results, with one row for each accepted facility, and the flags that a row may carry."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise

from sme_impact.schemas.inputs.register import MORTGAGE_PRODUCTS, ORIGIN, PUBLIC_AND_BANKS, REGISTER
from sme_impact.schemas.table import Column, Columns

# Stored runs hold the codes, never their positions, so the order is free but for the first.
FLAGS: dict[str, str] = {
    "assumed_approach": "No approach on the loan or for its bank: it counts as SA in `actual`",
    "no_pd": "No PD and no grade with one: IRB carries the standardised figures",
    "scored_pd": "No rating: the PD is that of the layout's scoring model",
    "assumed_lgd": "No own LGD: the rule set's assumption stands in",
    "assumed_maturity": "No maturity: the rule set's assumption stands in",
    "assumed_loan_end": "No maturity: an assumption says whether a protection ends before the loan",
    "assumed_ccf": "No own conversion factor: the foundation factor stands in",
    "assumed_elbe": "In default with no best estimate of loss: the LGD stands in",
    "assumed_undrawn": "Undrawn amount unknown: counted as 0",
    "no_turnover": "No turnover: no relief for size",
    "assumed_group_turnover": "No group_turnover, and it matters whether its members' are summed",
    "no_borrower": "No borrower named: the loan counts as a borrower of its own",
    "assumed_group": "No group named: that of the borrower's other loans stands in",
    "borrower_incomplete": "Some of the borrower's rows were rejected: its total may be too low",
    "borrower_in_default": "Not marked as in default, though another loan of the borrower is",
    "default_spread": "In default for that reason: outside retail, default is by borrower",
    "not_granular": "Within the retail limit, but too large a share of the bank's retail book",
    "assumed_retail": "No managed_as: retail in IRB, whose limit leaves out all loans on homes",
    "property_value_unused": "A property_value, but the product is no mortgage: it earns no relief",
    "property_repeated": "A borrower's loans give the same property_value: each counts as its own",
    "no_property_value": "A mortgage with no property value: the property earns no relief",
    "assumed_secured": "A mortgage with no property value, at a flat weight: counted as secured",
    "irb_a_barred": "IRB-A is not allowed for this borrower: IRB-F stands in",
    "pd_floored": "A floor raised the PD",
    "lgd_floored": "A floor raised the bank's own LGD, or the assumption that stands in for it",
    "assumed_cancellable": "A revolving line with no commitment: counted as cancellable",
    "protection_incomplete": "A protection lacks something that it needs, and earns nothing",
    "pool": "A pool: its class is as given, and its borrowers count as equal in size",
    "no_borrower_count": "A pool with no borrower_count: it counts as one borrower",
    "tiny_pd": "A PD below about 0.001%, where the law's maturity adjustment is erratic",
    "assumed_oecd": "Country unknown: the rule set's assumption sets the Basel I weight",
    "no_sovereign_rating": "Weighted by its country's rating, which is absent: counted as unrated",
    "no_original_maturity": "A claim on a bank with no original maturity: counted as long term",
    "assumed_scra_grade": "An unrated bank with no grade: the rule set's assumption stands in",
    "assumed_guarantor_country": "An unrated guarantor: the loan's sovereign_rating stands in",
    "no_guarantor_rating": "No rating of a guarantor or of its country: counted as unrated",
    "assumed_guarantor_grade": "An unrated guarantor bank with no grade: the assumption stands in",
    "no_domestic_currency": "Not shown to borrow in its own currency in the EU: no relief for that",
    "no_maturity": "A slot or a lease's residual value with no maturity: the heavier weight stands",
    "assumed_equity_kind": "Equity of no stated kind: counted as unlisted, and not as speculative",
    "assumed_prior_weight": "Equity with no prior_weight: that of the earlier rules stands in",
    "no_fund_weight": "A fund with no fund_weight: it takes the highest weight, the law's fallback",
    "no_dilution_el": "Purchased receivables with no dilution_el: dilution counts as immaterial",
}

# Those that only the reading of the files can tell. Each reaches `weigh` as a Boolean column.
INPUT_FLAGS = (
    "assumed_undrawn",
    "assumed_group",
    "borrower_incomplete",
    "assumed_approach",
    "scored_pd",
)


APPROACH_NAMES = {"sa": "SA", "irb_f": "IRB-F", "irb_a": "IRB-A"}
APPROACHES = tuple(APPROACH_NAMES)
# Each loan under the approach that its bank uses. It leads, in the runs that were given approaches.
ACTUAL = "actual"
WITH_ACTUAL = (ACTUAL, *APPROACHES)
APPROACH = Column("choice", "sa, irb_f or irb_a; or actual, each loan's own.", WITH_ACTUAL)


def approaches_in(names: Iterable[str]) -> tuple[str, ...]:
    """Those that a table of ours has, from its `approach` column or from its columns' names."""
    return WITH_ACTUAL if any(n.rpartition("_")[2] == ACTUAL for n in names) else APPROACHES


SME_SEGMENTS = ("retail", "sme_corporate")
_OTHER_PRIVATE = ("other_corporate", "individual", "revolving")
_NO_LOANS = ("covered_bond", "equity", "fund")
SEGMENTS = (
    *(*SME_SEGMENTS, *_OTHER_PRIVATE, *MORTGAGE_PRODUCTS, "specialised", *PUBLIC_AND_BANKS),
    *(*_NO_LOANS, "other_items", "outside", "out_of_scope"),
)

_PRIVATE = ("corporate", "specialised", "retail", "revolving", *MORTGAGE_PRODUCTS)
EXPOSURE_CLASSES = (
    *(*PUBLIC_AND_BANKS, *_PRIVATE, "development", "subordinated", "default"),
    *(*_NO_LOANS, "other", "outside"),
)

# The study's bands. Each holds its lower edge and not its upper one.
TURNOVER_EDGES = (5e6, 20e6, 35e6, 50e6)
TURNOVER_BANDS = ("0-5m", "5-20m", "20-35m", "35-50m", "50m+", "unknown")

# Those of Pillar 3's CR6, for loans that have a PD and no grade. Each holds its lower edge.
PD_EDGES = (0.0015, 0.0025, 0.005, 0.0075, 0.025, 0.1)
PD_BANDS = tuple(f"PD {100 * a:g}–{100 * b:g}%" for a, b in pairwise((0, *PD_EDGES, 1)))

# The risk classes that are not grades of a scale.
DEFAULT_CLASS = "default"
UNGRADED = "ungraded"


def each_approach(
    column: str, described: Column, approaches: tuple[str, ...] = APPROACHES
) -> Columns:
    return {
        f"{column}_{approach}": replace(
            described, meaning=described.meaning.format(APPROACH_NAMES[approach])
        )
        for approach in approaches
    }


_IRB = APPROACHES[1:]

# Only in a run that was given approaches.
APPROACH_USED: Columns = {
    "approach_used": Column("choice", "The loan's approach, or its bank's, or sa.", APPROACHES)
}
OF_ACTUAL: Columns = {
    "ead_actual": Column("amount", "Exposure at default under approach_used."),
    "rw_actual": Column("ratio", "The risk weight under approach_used."),
    "rwa_actual": Column("amount", "Risk-weighted assets under approach_used."),
    "el_actual": Column("amount", "Expected loss under approach_used. Null under SA."),
}

RESULTS: Columns = {
    **REGISTER,
    **ORIGIN,
    **APPROACH_USED,
    "as_of_used": Column("date", "The run's reference date."),
    "rules_used": Column(
        "text", "The run's rule set, with any overrides and date for transitions."
    ),
    "file_protections": Column(
        "count", "The loan's links in protections files, if the run has any."
    ),
    "group_used": Column(
        "text", "The row's group, or that of its borrower's other rows.", reveals="group"
    ),
    "segment": Column("choice", "The class that the row is reported in.", SEGMENTS),
    "counts_as_sme": Column(
        "boolean", "A firm that is retail or within the SME turnover, whatever its product."
    ),
    "exposure_class_sa": Column("choice", "The loan's class under SA.", EXPOSURE_CLASSES),
    "exposure_class_irb": Column("choice", "The loan's class under IRB.", EXPOSURE_CLASSES),
    "risk_class": Column(
        "text", "The grade; without one, the grade nearest in log PD.", reveals="grade"
    ),
    "turnover_band": Column("choice", "The band of `turnover_used`.", TURNOVER_BANDS),
    "exposure": Column("amount", "Drawn plus half of undrawn: the base common to all approaches."),
    "borrower_total": Column("amount", "The amount tested against the retail limit."),
    "turnover_used": Column("amount", "The group's turnover: as given, or else from its members'."),
    "in_default": Column(
        "boolean", "By its mark, a PD of 1 or a default grade, or by its borrower's default."
    ),
    "step": Column("count", "The credit quality step, 1 to 6. Null if unrated."),
    "pd_used": Column("rate", "The PD after its floor; 1 in default."),
    **each_approach(
        "lgd", Column("rate", "The unguaranteed part's LGD under {}, after any floor."), _IRB
    ),
    "maturity_used": Column("years", "The maturity under IRB-A. Null where it plays no part."),
    "correlation": Column("number", "The asset correlation R."),
    **each_approach(
        "maturity_adjustment", Column("number", "The maturity adjustment under {}."), _IRB
    ),
    "supporting_factor": Column(
        "number", "The SME and infrastructure factors together; 1 where there is none."
    ),
    "rwa_basel1": Column("amount", "Risk-weighted assets under Basel I."),
    **each_approach(
        "ead", Column("amount", "Exposure at default under {}, after any netting of collateral.")
    ),
    **each_approach("rw", Column("ratio", "The risk weight under {}, with every factor applied.")),
    **each_approach("rwa", Column("amount", "Risk-weighted assets under {}.")),
    **each_approach(
        "el", Column("amount", "Expected loss under {}. Null where it has none."), _IRB
    ),
    **OF_ACTUAL,
    # It stays last: in any stored run, what follows it was carried from the register.
    "flags": Column("codes", "What the row's figures rest on, beyond the register."),
}
