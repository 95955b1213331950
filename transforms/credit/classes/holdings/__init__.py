"""The classes of what a bank holds besides its loans."""
