"""Risk weights: Basel I, standardised and IRB. `transforms/weigh.py` calls them in order.

Docstrings cite the CRR. Each rule set cites its own text, figure by figure.
"""
