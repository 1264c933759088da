"""When a trend will reach a limit: curves of wear, weighed against noise that may wander, and against steps."""
