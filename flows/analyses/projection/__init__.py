"""`ecl` and `projection`: credit losses today, and capital year by year."""
