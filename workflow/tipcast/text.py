"""Decoding text files as people save them."""

import codecs
import re
from pathlib import Path

from tipcast.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
CODE_PAGES = ("cp1252", "cp1253", "cp1250", "cp1251", "mac_roman", "cp437", "cp932", "gbk")


def read_bytes(path: Path) -> bytes:
    """The content of a file, or a fault that says why there is none."""
    try:
        return path.read_bytes()
    except FileNotFoundError:
        raise InputError("there is no such file. Check the path.") from None
    except OSError as error:
        raise InputError(f"it cannot be read: {error.strerror}. Check the path.") from None


def decode(raw: bytes, code_page: str = CODE_PAGES[0]) -> tuple[str, bool]:
    """Text with plain line ends and spaces, and whether its encoding is certain.

    Unicode is recognized. Anything else is read in `code_page`, which is a guess.
    """
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    head = raw[:400]
    if encoding == "utf-8" and head.count(0) > len(head) // 4:
        encoding = "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
    try:
        text, certain = raw.decode(encoding), True
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(
                f"it is cut short or is not {encoding} text. Save it as UTF-8."
            ) from None
        text, certain = raw.decode(code_page, "replace"), False
    for old, new in (("\r\n", "\n"), ("\r", "\n"), ("\ufeff", ""), ("\u200b", ""), ("\xa0", " ")):
        text = text.replace(old, new)
    text = re.sub(r"(?m)^```\w*$", "", text) if "```" in text else text  # pasted from a page
    return text.rstrip("\x1a\0"), certain
