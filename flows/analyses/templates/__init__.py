"""`template`: a run's COREP and Pillar 3 tables, and a bank's filed return."""
