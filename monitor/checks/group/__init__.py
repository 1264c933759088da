"""Shifts of a group: its detectors, thresholds and episode rules, and each channel's share."""
