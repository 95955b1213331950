"""One module for each section of a run's own report, each with `section(report)`."""
