"""Files as people type them: YAML, the layout of keys, vectors and matrices, and likely slips."""
