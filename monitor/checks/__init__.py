"""The numerics of the checks: detectors, thresholds, and the rules that raise and clear episodes."""
