"""Gathering what each kind of report holds. `monitor.reports` renders it."""
