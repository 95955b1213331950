"""What users give us: the tables, layouts, scales and scenarios, and how a file was read."""
