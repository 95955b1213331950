"""Market and liquidity risk."""
