"""From attitudes and targets to the state at which the QP is solved."""
