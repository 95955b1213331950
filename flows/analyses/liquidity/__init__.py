"""The LCR and the NSFR."""
