"""What a run says of guarantees and collateral."""

from sme_impact.schemas.inputs.protections import ITEM, LINK, LOAN
from sme_impact.schemas.inputs.register import ORIGIN
from sme_impact.schemas.outputs.results import APPROACH, APPROACHES, EXPOSURE_CLASSES, each_approach
from sme_impact.schemas.table import Column, Columns, Table

LACKING = {
    "no_type": "Its type is not given",
    "no_value": "Its value is not given",
    "no_provider": "The type of its guarantor or issuer is not given",
    "no_security_maturity": "The bond's years to redemption are not given",
}
# Why a protection earns nothing. The first that applies is given.
REASONS = {
    "switched_off": "The rules recognise no protection",
    "out_of_scope": "Its loan has no weight",
    "in_own_rwa": "The bank's own RWA already reflects it",
    **LACKING,
    "worthless": "Nothing is left of its value, after prior liens and haircuts",
    "too_short": "It ends too long before its loan",
    "ineligible": "This approach does not recognise its type",
    "ineligible_provider": "Its guarantor or issuer is an individual, unrated or too weak",
    "rent_dependent": "The loan depends on the property's rent or sale",
    "second_property": "The release that made this run took one kind of property for each loan",
    "loan_ineligible": "Property does not count on it: subordinated, specialised, in default or 0%",
    "too_thin": "It is too small a share of the loan",
    "in_own_lgd": "The bank's own LGD already reflects it",
    "no_lgd": "A slot, or a table, sets the weight: there is no LGD for it to lower",
    "not_lighter": "It weighs no less than the loan. If unrated, it needs its country or grade",
    "not_needed": "Lighter protections cover the whole loan",
}

_REASON = Column("choice", "Why nothing is recognised under {}.", tuple(REASONS))
_EFFECT: Columns = {
    "recognised": Column("amount", "The exposure at default that it covers under {}."),
    "rwa_saved": Column("signed_amount", "The RWA that it saves under {}, in the loan's class."),
    "reason": _REASON,
}

PROTECTIONS = Table(
    "One row for each link between a protection and a loan.",
    {
        **LOAN,
        **LINK,
        "on_row": Column("boolean", "Whether it was given on the loan's own row."),
        "file": Column("text", "The file that holds the link.", reveals="file"),
        "line": ORIGIN["line"],
        **{
            key: each
            for name in _EFFECT
            for key, each in each_approach(name, _EFFECT[name]).items()
        },
    },
    required=(*LOAN, "protection_id"),
    carries=True,
)

TRANCHES = Table(
    "The parts of each loan that has cover. Filter on one approach before adding up.",
    {
        **LOAN,
        "approach": Column("choice", "sa, irb_f or irb_a: see results.approach_used.", APPROACHES),
        "protection_id": Column("text", "Null for the uncovered part.", reveals="protection"),
        "exposure_class": Column("choice", "The part's class.", EXPOSURE_CLASSES),
        "share": Column("rate", "The part's share of the loan."),
        "pd": Column("rate", "The borrower's PD, or the guarantor's."),
        "lgd": Column("rate", "The part's LGD."),
        "lgd_floor": Column(
            "rate", "The part's floor, which goes into that on the bank's own LGD."
        ),
        "ead": Column("amount", "Exposure at default. It is 0 where collateral is netted off."),
        "rw": Column("ratio", "The risk weight, with every factor applied."),
        "rwa": Column("amount", "Risk-weighted assets."),
        "el": Column("amount", "Expected loss. Null under SA."),
    },
    required=(*LOAN, "approach"),
)

COVER = Table(
    "Protections by bank, type and outcome. Filter on one approach before adding up.",
    {
        "bank_id": LOAN["bank_id"],
        "approach": APPROACH,
        "type": ITEM["type"],
        "provider_type": ITEM["provider_type"],
        "provider_id": Column("text", "A guarantor that is recognised.", reveals="guarantor"),
        "provider_rating": Column("choice", "That guarantor's rating."),
        "reason": Column("choice", "Why nothing is recognised. Null if some is.", tuple(REASONS)),
        "links": Column("count", "The number of links."),
        "value": Column("amount", "Their loans' shares of the items' values, in euros."),
        "recognised": Column("amount", "The exposure at default that they cover."),
        "rwa_saved": Column("signed_amount", "The RWA that they save."),
    },
    key=(
        "bank_id",
        "approach",
        "type",
        "provider_type",
        "provider_id",
        "provider_rating",
        "reason",
    ),
)
