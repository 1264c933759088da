"""Several channels together: their filter, their scatter, and values for those that are absent."""
