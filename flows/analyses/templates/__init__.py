"""`template`: a run's COREP and Pillar 3 tables, their layouts, and a bank's filed return."""
