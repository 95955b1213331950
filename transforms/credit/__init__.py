"""Risk weights: Basel I, standardised and IRB. Start at `weigh.py`.

Docstrings cite the CRR. Each rule set cites its own text, figure by figure.
"""
