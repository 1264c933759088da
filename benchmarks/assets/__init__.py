"""How well whole machines are watched. Run: python -m benchmarks.assets [SECTION ...]"""
