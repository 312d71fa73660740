"""The proved program, as NAME.c and NAME.h."""

from pathlib import Path

from certify import Checked, Invalid
from tubecert.trusted.c_code import GENERATED, c_files
from tubecert.trusted.text_files import PathLike, file_name, read_bytes
from tubecert.write.files import require_writable, write_atomically

_OPENING_BYTES = 200


def is_c_file(path: PathLike) -> bool:
    return Path(file_name(path)).suffix == ".c"


def _is_someones_own(file: Path) -> bool:
    """Generated files say so in their first lines. NAME.h is written unasked, and may well be the firmware's own."""
    opening = read_bytes(file)[:_OPENING_BYTES] if file.is_file() else b""
    return bool(opening.strip()) and not GENERATED.search(opening)


def write_code(checked: Checked, path: PathLike) -> list[Path]:
    files = c_files(checked, path)
    for file in files:
        require_writable(file)
        if _is_someones_own(file):
            raise Invalid(f"will not write over {file}: tubecert did not generate it")
    for file, text in files.items():
        write_atomically(file, text)
    return list(files)
