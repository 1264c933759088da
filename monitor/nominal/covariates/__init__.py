"""Smooth curves of a channel's level and noise over its covariates."""
