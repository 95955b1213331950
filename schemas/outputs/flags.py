"""What a result rests on, beyond the register's own figures."""

# Stored runs hold the codes, never their positions, so the order is free to change.
FLAGS: dict[str, str] = {
    "no_pd": "No PD and no grade with one: IRB carries the standardised figures",
    "assumed_lgd": "No own LGD: the rule set's assumption stands in",
    "assumed_maturity": "No maturity: the rule set's assumption stands in",
    "assumed_ccf": "No own conversion factor: the foundation factor stands in",
    "assumed_elbe": "In default with no best estimate of loss: the LGD stands in",
    "assumed_undrawn": "Undrawn amount unknown: counted as 0",
    "no_turnover": "No turnover: no relief for size",
    "no_borrower": "No borrower named: the loan counts as a borrower of its own",
    "assumed_group": "No group named: that of the borrower's other loans stands in",
    "borrower_incomplete": "Some of the borrower's rows were rejected: its total may be too low",
    "borrower_in_default": "Performing, though another loan of the borrower is in default",
    "not_granular": "Within the retail limit, but too large a share of the bank's retail book",
    "no_property_value": "A mortgage with no property value: the property earns no relief",
    "irb_a_barred": "IRB-A is not allowed for this borrower: IRB-F stands in",
    "tiny_pd": "A PD below about 0.001%, where the law's maturity adjustment is erratic",
    "assumed_oecd": "Country unknown: the rule set's assumption sets the Basel I weight",
    "no_sovereign_rating": "Weighted by its country's rating, which is absent: counted as unrated",
    "no_original_maturity": "A claim on a bank with no original maturity: counted as long term",
    "assumed_scra_grade": "An unrated bank with no grade: the rule set's assumption stands in",
}

# Those that only the reading of the files can tell. Each reaches `weigh` as a Boolean column.
INPUT_FLAGS = ("assumed_undrawn", "assumed_group", "borrower_incomplete")
