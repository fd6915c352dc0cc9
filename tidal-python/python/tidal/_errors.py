"""The exceptions. There is a class for each remedy, and under it those that are worth telling apart."""


class Error(Exception):
    """Anything that Tidal raises.

    >>> try:
    ...     db.write("veiw", 42)
    ... except tidal.Error as error:
    ...     print(error)
    unknown signal "veiw"; the schema has click, view
    """

    file: str | None = None
    """The file or the frame at fault, if there is one."""
    column: str | None = None
    """The column at fault. Of several bad rows, it is that of the first."""
    row: int | None = None
    """The row of a frame, or the line of a text, counted from 1."""


class InputError(Error, ValueError):
    """An argument or its data was refused. Change it before calling again."""


class InputTypeError(InputError, TypeError):
    """An argument, or a value within one, is of the wrong type."""


class FileError(InputError, OSError):
    """A file that the call needed could not be read or written."""


class MissingFileError(FileError, FileNotFoundError):
    """A file that was given does not exist."""


class RetryError(Error):
    """The same call may work later, as when a server is busy or cannot be reached."""


class LockedError(RetryError):
    """Another handle has the folder open. Close that one, or serve the folder and connect."""


class ReopenError(Error, OSError):
    """The handle cannot go on. Mend the cause, such as a full disk, and open the database again."""


class ClosedError(ReopenError, ValueError):
    """The database has been closed."""


class ForkError(ReopenError):
    """The folder was opened by another process, from which this one was forked."""


class RepairError(Error):
    """Stored data is damaged. Restore a backup, or run `tidal repair`."""


class MissingPackageError(Error, ImportError):
    """The call needs an optional package that is not installed."""


class InternalError(Error, RuntimeError):
    """Tidal has a bug. Please report it with the message."""


# A traceback then shows the name by which a program catches the error.
for _class in list(globals().values()):
    if isinstance(_class, type) and issubclass(_class, Error):
        _class.__module__ = "tidal"


def wrong_type(what: str, wanted: str, value: object) -> InputTypeError:
    """Make the error for a value that is not of the type that `what` must have."""
    return InputTypeError(f"{what} must be {wanted}, not {type(value).__name__}")
