"""From cells to typed rows, and why a row is rejected, alone or beside others."""
