"""The TOML files that steer a run: rule sets, layouts and scenarios, found, read and checked."""
