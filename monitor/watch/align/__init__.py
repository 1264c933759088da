"""The align stage: channels that are sampled at different times become rows."""
