"""Opens users' files as bytes, text or XML, within a size limit."""

import gzip
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from xml.parsers import expat

from cosim.errors import InputError

# A trace shrinks about ten times. Only a file made to blow up comes near this.
MAX_COMPRESSION = 200
# Any gzipped file may unpack to this size, however small it is.
_SMALL_BYTES = 1 << 26
_NO_LIMIT_BYTES = 1 << 40
_BLOCK_BYTES = 1 << 18
# The XML parser keeps a whole tag in memory, and reads it again with each block.
_MAX_TAG_BYTES = 1 << 24
_GZIP_START = b"\x1f\x8b"
# Byte-order marks and white space.
_BEFORE_FIRST_TAG = b"\xef\xbb\xbf\xff\xfe\0 \t\r\n"


def read_blocks(path: Path, limit_bytes: int = _NO_LIMIT_BYTES) -> Iterator[bytes]:
    """Read a file piece by piece, and unpack it if it is gzipped.

    Parameters
    ----------
    path
    limit_bytes
        The most that the file may hold, packed or unpacked.

    Raises
    ------
    InputError
        If the file is too large, is damaged, or cannot be opened.
    """
    size_text = f"{limit_bytes >> 30} GB" if limit_bytes >> 30 else f"{limit_bytes >> 20} MB"
    too_large = f"{path}: over the limit of {size_text} for this kind of file. Cut it to the part you need."
    try:
        with path.open("rb") as raw:
            size_bytes = path.stat().st_size
            if size_bytes > limit_bytes:
                raise InputError(too_large)
            is_packed = raw.peek(2).startswith(_GZIP_START)
            most_unpacked_bytes = max(_SMALL_BYTES, MAX_COMPRESSION * size_bytes)
            if is_packed and most_unpacked_bytes < limit_bytes:
                limit_bytes = most_unpacked_bytes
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


def first_block(path: Path) -> bytes:
    """The start of a file, unpacked, from which to tell its format. It is empty for an empty file."""
    return next(read_blocks(path), b"")


def read_text(path: Path, limit_bytes: int) -> str:
    """Read a whole file as text, with any line ending as a newline. The arguments are those of `read_blocks`."""
    data = b"".join(read_blocks(path, limit_bytes))
    try:
        text = data.decode("utf-8-sig")
    except UnicodeDecodeError:
        from bs4 import UnicodeDammit  # Slow to load, and most files do not need it.

        text = UnicodeDammit(data, user_encodings=["utf-8", "windows-1252"]).unicode_markup or ""
    return text.replace("\r\n", "\n").replace("\r", "\n")


def xml_root(path: Path) -> str | None:
    """The name of the first element, or None if the file is no XML."""
    if not first_block(path).lstrip(_BEFORE_FIRST_TAG).startswith(b"<"):
        return None
    names: list[str] = []
    for _ in parse_xml(path, _NO_LIMIT_BYTES, lambda name, _: names.append(name)):
        if names:
            break
    return names[0]


def parse_xml(path: Path, limit_bytes: int, element: Callable[[str, dict[str, str]], None]) -> Iterator[None]:
    """Stream through an XML file. Entities are refused, and never expanded.

    Parameters
    ----------
    path, limit_bytes
        As for `read_blocks`.
    element
        Is called with each start tag's name and attributes. A ValueError from it is reported with the line number.

    Yields
    ------
    None
        After each block, so that the caller can take what has been read so far, or stop.
    """
    blocks = read_blocks(path, limit_bytes)
    block = next(blocks, b"").lstrip()
    # An editor that saves as UTF-16 leaves the declaration as it was. Interning names would cost a tenth more time.
    parser = expat.ParserCreate("UTF-16" if b"\0" in block[:4] else None, intern=None)
    parser.StartElementHandler = element
    parser.EntityDeclHandler = _refuse_entities
    parser.SkippedEntityHandler = _refuse_entities
    parser.AttlistDeclHandler = _refuse_entities
    fed_bytes = 0
    try:
        while block:
            parser.Parse(block, False)
            fed_bytes += len(block)
            if fed_bytes - parser.CurrentByteIndex > _MAX_TAG_BYTES:
                raise ValueError(f"a single tag or comment is over {_MAX_TAG_BYTES >> 20} MB long")
            yield
            block = next(blocks, b"")
        parser.Parse(b"", True)
    except InputError:
        raise
    except expat.ExpatError as error:
        problem = f"broken XML ({expat.ErrorString(error.code)})"
        advice = "Is it cut short, or saved in another encoding than it declares?"
        raise InputError(f"{path}, line {error.lineno}: {problem}. {advice}") from error
    except (ValueError, LookupError) as error:
        raise InputError(f"{path}, line {parser.CurrentLineNumber}: {error}.") from error


def _refuse_entities(*_: object) -> None:
    raise ValueError("XML entities and default attributes are not supported. Remove the DOCTYPE")
