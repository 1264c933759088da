"""Work that needs no store: `detect` on frames, and the limits of detection."""
