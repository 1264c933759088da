"""The tables for the health of the monitor itself."""

TABLES = """
"""
