"""Fitting an asset model: kinds of channel, stops, inputs, views and reports."""
