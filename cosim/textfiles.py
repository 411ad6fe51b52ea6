"""Users' text: opening their files within a size limit, and keeping it from becoming a spreadsheet's formula."""

import gzip
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from xml.parsers import expat

from cosim.errors import InputError

# A spreadsheet reads a field that starts with one of these as a formula. The quote is here so that the
# escape can be undone.
_RISKY = ("=", "+", "-", "@", "\t", "\r", "\n", "'")


def escape(text: str) -> str:
    return f"'{text}" if text.startswith(_RISKY) else text


def unescape(text: str) -> str:
    return text[1:] if text.startswith("'") and text[1:].startswith(_RISKY) else text


# A trace shrinks about ten times. Only a file made to blow up comes near this.
MAX_COMPRESSION = 200
_SMALL_BYTES = 1 << 26
_BLOCK_BYTES = 1 << 18
_MAX_TAG_BYTES = 1 << 24


def read_blocks(path: Path, limit_bytes: int = 1 << 40) -> Iterator[bytes]:
    """The file's bytes, unpacked if need be."""
    size_text = f"{limit_bytes >> 30} GB" if limit_bytes >> 30 else f"{limit_bytes >> 20} MB"
    too_large = f"{path}: over the limit of {size_text} for this kind of file. Cut it to the part you need."
    try:
        with path.open("rb") as raw:
            size, is_packed = path.stat().st_size, raw.peek(2)[:2] == b"\x1f\x8b"
            if size > limit_bytes:
                raise InputError(too_large)
            if is_packed and (most := max(_SMALL_BYTES, MAX_COMPRESSION * size)) < limit_bytes:
                limit_bytes = most
                too_large = f"{path}: unpacks to over {MAX_COMPRESSION} times its size, which is the limit."
            stream = gzip.GzipFile(fileobj=raw) if is_packed else raw
            while block := stream.read(_BLOCK_BYTES):
                if stream.tell() > limit_bytes:
                    raise InputError(too_large)
                yield block
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path}: the file is damaged or cut short ({error}). Copy it again.") from error
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from error


def read_text(path: Path, limit_bytes: int) -> str:
    """The whole file as text, with any line ending as a newline."""
    from bs4 import UnicodeDammit

    data = b"".join(read_blocks(path, limit_bytes))
    text = UnicodeDammit(data, user_encodings=["utf-8", "windows-1252"]).unicode_markup or ""
    return text.replace("\r\n", "\n").replace("\r", "\n")


def xml_root(path: Path) -> str | None:
    """The name of the first element, or None if the file is no XML."""
    names: list[str] = []
    if not next(read_blocks(path), b"").lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"<"):
        return None
    for _ in parse_xml(path, 1 << 40, lambda name, _: names.append(name)):
        if names:
            break
    return names[0]


def parse_xml(path: Path, limit_bytes: int, element: Callable[[str, dict[str, str]], None]) -> Iterator[None]:
    """Call `element` for each start tag, pausing after each block read. Entities are refused, never expanded.

    A ValueError from `element` is reported with the line number.
    """

    def refuse(*_: object) -> None:
        raise ValueError("XML entities and default attributes are not supported. Remove the DOCTYPE")

    blocks = read_blocks(path, limit_bytes)
    block, fed = next(blocks, b"").lstrip(), 0
    # An editor that saves as UTF-16 leaves the declaration as it was. Interning names would cost a tenth more time.
    parser = expat.ParserCreate("UTF-16" if b"\0" in block[:4] else None, intern=None)
    parser.StartElementHandler = element
    parser.EntityDeclHandler = parser.SkippedEntityHandler = parser.AttlistDeclHandler = refuse
    try:
        while block:
            parser.Parse(block, False)
            fed += len(block)
            if fed - parser.CurrentByteIndex > _MAX_TAG_BYTES:
                raise ValueError("a single tag or comment is over 16 MB long")
            yield
            block = next(blocks, b"")
        parser.Parse(b"", True)
    except InputError:
        raise
    except expat.ExpatError as error:
        advice = "Is it cut short, or saved in another encoding than it declares?"
        raise InputError(
            f"{path}, line {error.lineno}: broken XML ({expat.ErrorString(error.code)}). {advice}"
        ) from error
    except (ValueError, LookupError) as error:
        raise InputError(f"{path}, line {parser.CurrentLineNumber}: {error}.") from error
