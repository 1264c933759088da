"""The tables for limits."""

TABLES = """
"""
