"""`concentration` and `economic-capital`: what a bank's large borrowers add to its risk."""
