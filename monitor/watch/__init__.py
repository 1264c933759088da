"""Watches: their settings and fits, and the pipeline that runs them: align → expect → check."""
