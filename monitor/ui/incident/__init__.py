"""The parts of the Incident page."""
