"""The LCR and the NSFR: rows become items, items get their factors, and banks their ratios."""
