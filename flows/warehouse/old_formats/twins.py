"""The inputs whose value release 1.1 stored as NAME_used. `approach_used` is still a result."""

TWINNED = (
    *("group_turnover", "guaranteed_amount", "guaranteed_share", "guarantor_id", "guarantor_type"),
    *("guarantor_rating", "guarantor_pd", "guarantor_zero_weight", "collateral_type"),
    *("collateral_value", "prior_liens", "reported_rwa", "margin", "zero_weight", "property_use"),
    *("pool_class", "borrower_count"),
)
