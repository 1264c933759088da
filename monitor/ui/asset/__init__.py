"""The parts of the Asset page. The Incident page shares its charts and its table of sensors."""
