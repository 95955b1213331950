"""AnaCredit's linked datasets, joined into one register."""
