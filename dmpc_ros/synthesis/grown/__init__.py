"""The paper's strategy: grow one polynomial barrier by a sequence of convex SOS programs."""
