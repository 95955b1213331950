"""How a file is written, judged on all its rows: units, decimal marks, dates and totals."""
