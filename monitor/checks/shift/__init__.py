"""Shifts of one series: a file for each detector, and the episode rules."""
