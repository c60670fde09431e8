"""One step at one state: the QP, its solvers, and the laws for where it does not apply."""
