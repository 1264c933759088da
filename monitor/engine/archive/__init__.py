"""Fits and backtests of a whole fleet over a folder of Parquet, with no home: in this process, or on a cluster.

Only `loading` needs a home, to which it hands the models.
"""
