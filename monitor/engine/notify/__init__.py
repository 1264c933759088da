"""Sending notifications and signs of life."""
