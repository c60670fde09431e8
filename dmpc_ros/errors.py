"""The failures and the warning that a user is meant to read."""


class InputError(ValueError):
    """A file or an argument is wrong. The message names it, and the cure."""


class InputWarning(UserWarning):
    """A value was accepted, but it was adjusted or looks like a slip. The message names it."""


class SynthesisError(RuntimeError):
    """No certificate was found. The message names the condition that fails."""
