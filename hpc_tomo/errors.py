"""The one exception that means the user's input is at fault."""


class InputError(Exception):
    """A job or file that cannot be used. The message says what, where, and what to do."""
