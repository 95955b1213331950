"""The banks' own RWA beside ours: the command, its candidates, and the lists for the banks."""
