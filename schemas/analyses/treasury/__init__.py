"""The tables of market and liquidity risk."""
