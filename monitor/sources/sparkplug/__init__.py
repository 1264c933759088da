"""Sparkplug B, read from the messages of an MQTT source."""
