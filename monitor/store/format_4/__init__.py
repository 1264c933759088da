"""The parts of home format 4."""
