"""The files on market and liquidity risk."""
