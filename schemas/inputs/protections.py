"""The protections file: each row links one guarantee, or one item of collateral, to one loan."""

from dataclasses import replace

from sme_impact.schemas.inputs.layout import AS_OF
from sme_impact.schemas.inputs.register import (
    COLLATERAL,
    COUNTERPARTIES,
    OTHER,
    REGISTER,
    REGISTER_FILE,
    SCRA_GRADES,
)
from sme_impact.schemas.table import Column, Columns, Table

GUARANTEE = "guarantee"
TYPES = (*COLLATERAL, GUARANTEE, OTHER)

LOAN: Columns = {
    "bank_id": REGISTER["bank_id"],
    "exposure_id": replace(REGISTER["exposure_id"], absent=""),
}
ITEM: Columns = {
    "protection_id": Column(
        "text", "The item, the same on each of its links.", reveals="protection"
    ),
    "type": Column("choice", "What the item is.", TYPES),
    "value": Column("amount", "The whole item's value, in euros."),
    "prior_liens": Column("amount", "Others' claims that rank ahead on it, in euros."),
    "allocated_value": Column(
        "amount", "This link's part, net of prior claims. It caps the cover."
    ),
    "provider_id": Column("text", "The guarantor or issuer.", reveals="guarantor"),
    "provider_type": Column("choice", "What the provider is.", COUNTERPARTIES),
    "provider_rating": Column("text", "The provider's S&P, Fitch or Moody's rating."),
    "provider_sovereign_rating": Column("text", "The agency rating of the provider's country."),
    "provider_scra_grade": Column("choice", "An unrated provider bank's grade.", SCRA_GRADES),
    "provider_pd": Column("rate", "The bank's own PD of the provider."),
    "zero_weight": Column("boolean", "Whether the provider weighs 0% by law."),
    "maturity": Column(
        "years", "The years that the protection has left.", absent="As long as the loan"
    ),
    "security_maturity": Column("years", "The years to a bond's redemption."),
    "currency_mismatch": Column("boolean", "Whether its currency differs from the loan's."),
}
# All that a loan's weight takes from a link.
LINK: Columns = ITEM | {"share": Column("rate", "This loan's share of an item on several loans.")}

PROTECTIONS_FILE = Table(
    "One row for each link between a protection and a loan.",
    LOAN | ITEM | {name: REGISTER_FILE.columns[name] for name in ("currency", AS_OF)},
    key=(*LOAN, "protection_id"),
    required=("exposure_id",),
    one_of=(("type",), ("value", "allocated_value")),
)
