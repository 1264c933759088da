"""Faults of a state-space model: window tests, likelihood ratios, isolation and episodes."""
