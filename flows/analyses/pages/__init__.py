"""What the report and the brief need beside the tables that a run stores."""
