"""A steady level: its whitening filter, its guarded density and its tolerance."""
