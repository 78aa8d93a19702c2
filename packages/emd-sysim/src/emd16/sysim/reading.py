"""Read TOML as editors save it, and values as a shell passes them."""

import codecs
import re
import tomllib
import warnings
from pathlib import Path
from typing import Any

from emd16.sysim import schema
from emd16.sysim.settings.fields import TextFromFile

MAX_FILE_BYTES = 10_000_000

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16's, which it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_HINTS = (
    ("[\u2018\u2019\u201c\u201d]", "use straight quotes"),
    ('".*\\\\', "write a path with / or in single quotes"),
    (r"=\s*[-+]?\d+,\d", "write decimals with a point and thousands without a separator"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true or false"),
    (r"=\s*([-+]?[\d.]+\s*)?[^\W\d]", 'names and quantities need quotes, as in "1.5 km"'),
)


def read_toml(path: Path) -> dict[str, Any]:
    """The tables of a file in UTF-8, UTF-16, UTF-32 or Windows-1252, with any line ends."""
    try:
        with path.open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    if len(content) > MAX_FILE_BYTES:
        raise ValueError(f"{path} is larger than a scenario may be ({MAX_FILE_BYTES // 10**6} MB)")
    encoding = _encoding(content)
    text = content.decode(encoding, errors="replace").lstrip("\ufeff")
    if not text.strip("\0 \t\r\n"):  # more likely a failed save than a way to name the baseline
        raise ValueError(f'{path} is empty; it needs at least extends = "baseline"')
    if "\0" in text.rstrip("\0"):
        raise ValueError(f"{path} is not a text file; a scenario is written in TOML")
    data = parse_toml(text.rstrip("\0\x1a"), origin=path)
    if encoding == "cp1252":
        for key, value in schema.leaves(data):
            # The micro and degree signs are the same in nearly all Windows code pages.
            if isinstance(value, str) and not re.sub("[\xb5\xb0]", "", value).isascii():
                warnings.warn(
                    f"{path} is not UTF-8, so {key} was read as Windows-1252: {value!r}",
                    stacklevel=2,
                )
    return data


def parse_toml(text: str, origin: Path) -> dict[str, Any]:
    """The tables in `text`, which came from the file `origin`."""
    text = re.sub(r"\r+\n?", "\n", text).replace("\N{NO-BREAK SPACE}", " ")
    try:
        data: dict[str, Any] = _remember_folder(tomllib.loads(text), origin.resolve().parent)
    except RecursionError:
        raise ValueError(f"{origin} is nested too deeply") from None
    except ValueError as error:
        message = f"{origin} is not valid TOML: {error}"
        if number := re.search(r"at line (\d+)", str(error)):
            line = text.split("\n")[int(number[1]) - 1].strip()[:200]
            hints = [hint for pattern, hint in _HINTS if re.search(pattern, line)]
            message = "\n  ".join([message, line, *hints[:1]])
        raise ValueError(message) from None
    return data


def parse_value(text: str) -> Any:
    """A TOML value if `text` is one, else the text itself, whose quotes the shell has eaten."""
    try:
        parsed = tomllib.loads(f"value = {text}")
    except (ValueError, RecursionError):
        return text.strip()
    return parsed["value"] if len(parsed) == 1 else text.strip()


def split_values(text: str) -> list[str]:
    """Split at the commas that are outside brackets, braces and quotes."""
    parts, depth = [""], 0
    for token in re.findall(r""""[^"]*"|'[^']*'|.""", text, re.DOTALL):
        depth += (token in ("[", "{")) - (token in ("]", "}"))
        if token == "," and depth == 0:
            parts.append("")
        else:
            parts[-1] += token
    return [part.strip() for part in parts]


def _encoding(content: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    if b"\0" in content[:2]:  # TOML starts with an ASCII character
        return "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def _remember_folder(value: Any, folder: Path) -> Any:
    if isinstance(value, dict):
        return {key: _remember_folder(item, folder) for key, item in value.items()}
    if isinstance(value, list):
        return [_remember_folder(item, folder) for item in value]
    if isinstance(value, str):
        value = TextFromFile(value)
        value.folder = folder
    return value
