"""The parts of the step to home format 5."""

OUTPUT = """
"""


LIVE = """
"""


START = """
"""
