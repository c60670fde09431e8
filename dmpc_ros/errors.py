"""The two failures that a user is meant to read."""


class InputError(ValueError):
    """A file or an argument is wrong. The message names it, and the cure."""


class SynthesisError(RuntimeError):
    """No certificate was found. The message names the condition that fails."""
