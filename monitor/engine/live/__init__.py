"""The writer thread, and what it holds in memory of channels, watches and alarms."""
