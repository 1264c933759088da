"""OPC UA. Only `session.py`, `browsing.py`, `security.py` and `subscription.py` import asyncua, which is an extra."""
