"""The ways in which a run ends early by design."""


class InputError(Exception):
    """A job or file that cannot be used. The message says what, where, and what to do."""


class Stopped(Exception):
    """The run was asked to stop, and has done so on every rank just after a checkpoint."""
