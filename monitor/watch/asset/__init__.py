"""Whole machines: each channel expected from the others, and its residual checked."""
