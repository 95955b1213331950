"""The analyses that read every reference date of a results folder, or every bank's PDs."""
