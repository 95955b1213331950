"""Risk weights: Basel I, standardised and IRB. `transforms/weigh.py` calls them in order.

A row's facts and links are read, its party is totalled, it is classed, and then it is weighed.

Docstrings cite the CRR. Each rule set cites its own text, figure by figure.
"""
