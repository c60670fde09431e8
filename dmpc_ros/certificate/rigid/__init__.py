"""The exact checks of a certificate with faces: inequalities between rational numbers, a line each."""
