"""One closed loop: where it starts, what it is asked to do, and each period of it."""
