"""The 2003 study's register and figures, and the sample register that is drawn from its tables."""
