"""How a healthy sensor behaves: its timing, repeats, error codes, rest value and wrapping."""
