"""Errors that reach the user as one message and an exit code, as BIDS Apps number them."""

from enum import IntEnum


class Exit(IntEnum):
    """Exit codes."""

    OK = 0
    NOT_BIDS = 16
    UNKNOWN_LEVEL = 17
    NOTHING_SELECTED = 18
    USAGE = 64
    RECORDING_FAILED = 65
    NO_INPUT = 66
    UNAVAILABLE = 69
    INTERNAL = 70
    CANNOT_CREATE = 73
    IO_FAILURE = 74


EXIT_MEANINGS = {
    Exit.OK: "Done.",
    Exit.NOT_BIDS: "BIDS_DIR is not a BIDS dataset.",
    Exit.UNKNOWN_LEVEL: "Unknown analysis level.",
    Exit.NOTHING_SELECTED: "No recording, or no event, matches the selection.",
    Exit.USAGE: "Wrong usage: an option, a configuration file or a correction.",
    Exit.RECORDING_FAILED: "Some recording failed; the others are finished.",
    Exit.NO_INPUT: "An input is missing.",
    Exit.UNAVAILABLE: "The Dask cluster cannot be reached or used.",
    Exit.INTERNAL: "A fault in this program; -v shows where.",
    Exit.CANNOT_CREATE: "The output cannot be created, or holds other results.",
    Exit.IO_FAILURE: "Writing failed, as on a full disk.",
}


class AppError(ValueError):
    """A fault that the user can mend; its message names the cause and the fix."""

    def __init__(self, message: str, code: Exit = Exit.RECORDING_FAILED) -> None:
        super().__init__(message)
        self.code = code

    def __reduce__(self) -> tuple[type["AppError"], tuple[str, Exit]]:
        return AppError, (str(self), self.code)


def describe(error: BaseException) -> str:
    """An exception as one line."""
    text = " ".join(str(error).splitlines())
    if isinstance(error, MemoryError):
        return "Out of memory. Ask for more, or use --resample or --fit-scope run."
    return text if isinstance(error, AppError) else f"{type(error).__name__}: {text}".rstrip(": ")


def exit_code(error: BaseException) -> Exit:
    """The code for an error that ends the command."""
    if isinstance(error, AppError):
        return error.code
    return Exit.IO_FAILURE if isinstance(error, OSError) else Exit.INTERNAL
