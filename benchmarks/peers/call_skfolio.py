"""skfolio's historical VaR and ES of a file of positions. speed.py runs it, in its own venv."""

import json
import sys
from pathlib import Path

import pandas as pd
from skfolio import Portfolio
from skfolio.preprocessing import prices_to_returns


def main(positions: str, prices: str, answer: str) -> None:
    held = pd.read_csv(positions, index_col="instrument")["value"]
    returns = prices_to_returns(pd.read_csv(prices, index_col="date", parse_dates=True))
    book = Portfolio(returns.tail(250), held.to_dict(), value_at_risk_beta=0.99, cvar_beta=0.975)
    Path(answer).write_text(json.dumps({"var": book.value_at_risk, "es": book.cvar}))


if __name__ == "__main__":
    main(*sys.argv[1:])
