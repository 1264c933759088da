"""The tables for imports and changes to channels."""

TABLES = """
"""
