"""The 2003 study's register and figures."""
