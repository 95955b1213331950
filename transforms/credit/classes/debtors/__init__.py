"""The classes of loans, by who owes them."""
