"""How a file is written, judged on its cells: columns, units, decimal marks, dates and totals."""
