"""Firms and individuals. Their loans alone may be retail, or mortgages. CRR 123 and 147(5)."""

from sme_impact.schemas.rules.rule_set import RuleSet
from sme_impact.transforms.credit import retail
from sme_impact.transforms.credit.calculation import ALWAYS, Case, Named
from sme_impact.transforms.credit.classes.asset_class import AssetClass, IrbInputs
from sme_impact.transforms.credit.facts import FINANCIAL_FIRM, MORTGAGES, TRANSACTOR

MORTGAGE_CLASSES = [(rows, f"{kind}_mortgage") for kind, rows in MORTGAGES.items()]


class Private(AssetClass):
    reads: tuple[str, ...] = ("managed_as", "property_value", "property_use", "presold")
    basel1 = "basel1.other"
    irb = IrbInputs(
        pd_floor=[
            (retail.QUALIFYING_REVOLVING & ~TRANSACTOR, "irb.pd_floor_revolving"),
            (ALWAYS, "irb.pd_floor"),
        ],
        senior_lgd=[(FINANCIAL_FIRM, "irb.lgd_financial"), (ALWAYS, "irb.lgd")],
        lgd_floor=[
            (retail.RETAIL_MORTGAGE, "lgd_floor.mortgage"),
            (retail.QUALIFYING_REVOLVING, "lgd_floor.revolving"),
            (retail.IRB_RETAIL, "lgd_floor.retail"),
            (~retail.IRB_RETAIL, "lgd_floor.corporate"),
        ],
    )
    subordinated_apart = ALWAYS

    def standardised(self, rules: RuleSet) -> list[Case]:
        return [(retail.RETAIL & TRANSACTOR, "sa.transactor"), (retail.RETAIL, "sa.retail")]

    def sa_classes(self, rules: RuleSet) -> Named:
        return [(retail.RETAIL, "retail"), (ALWAYS, "corporate")]

    def irb_classes(self, rules: RuleSet) -> Named:
        mortgages = [(retail.RETAIL_MORTGAGE & rows, name) for rows, name in MORTGAGE_CLASSES]
        if rules.irb and rules.irb.mortgage_class != "any_property":
            mortgages = [(retail.RETAIL_MORTGAGE, "residential_mortgage")]
        others = [(retail.QUALIFYING_REVOLVING, "revolving"), (retail.IRB_RETAIL, "retail")]
        return [*mortgages, *others, (ALWAYS, "corporate")]
