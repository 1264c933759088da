"""Fitting asset models for a home. All here takes and gives plain values, so that another process can run it."""
