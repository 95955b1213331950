"""Several reference dates together: trends, cohorts of borrowers, and the tests of their PDs."""
