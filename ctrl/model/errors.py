"""The failures that a user can act on. Each says what happened, where, and what to do."""


class SidewinderError(Exception):
    """A failure that the command line shows as a message, with no traceback."""

    exit_code = 1


class OperationError(SidewinderError):
    """The input was sound, but a check or an operation failed."""


class InputError(SidewinderError):
    """A file, an argument or a request is wrong."""

    exit_code = 2


class MissingError(SidewinderError):
    """This machine lacks a tool or a privilege."""

    exit_code = 2
