"""The error for bad input, and the check that rejects files written by later releases."""


class InputError(ValueError):
    """Bad input. The message is one line that names the file and the cause."""


def check_format_version(version: object, newest: int, where: object) -> None:
    """Refuse a stored format that this release does not read. `where` names the file."""
    if not isinstance(version, int):
        raise InputError(f"{where}: format {version} is not one that this hf-ciqa reads; upgrade hf-ciqa")
    if version > newest:
        raise InputError(f"{where}: format {version} is newer than this hf-ciqa reads ({newest}); upgrade hf-ciqa")
