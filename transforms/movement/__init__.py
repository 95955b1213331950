"""The steps that lead from one run's RWA to another's."""
