"""Risk weights: Basel I, standardised and IRB. Start at `weigh.py`."""
