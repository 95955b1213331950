"""Guarantees and collateral. A loan is cut into tranches, each with the weight of what covers it.

`credit` has already weighed each loan on its borrower and its property.
`cover.py` starts from there.
"""
