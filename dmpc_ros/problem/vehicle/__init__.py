"""The parts of a spacecraft's description: its uncertainties, wheels, cones and links."""
