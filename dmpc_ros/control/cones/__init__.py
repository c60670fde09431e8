"""Keep-out and keep-in cones: a gate on which safety rests, and a planner that only proposes."""
