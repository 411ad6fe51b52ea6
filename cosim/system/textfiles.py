"""Opening users' files as they are really saved: any common encoding, gzipped or not, within a size limit."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO
from xml.parsers import expat

from cosim.errors import InputError

# A trace shrinks about ten times. Only a file made to blow up comes near this.
MAX_COMPRESSION = 200
_SMALL_BYTES = 1 << 26
_MAX_TAG_CHARS = 1 << 24

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_OTHER_KINDS = {
    b"PK\x03\x04": "a zip archive or an Excel workbook. Unpack it, or save it as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook. Save it as CSV",
    b"PAR1": "a Parquet file. Save it as CSV",
    b"\xfd7zXZ": "compressed with xz. Unpack it, or use gzip",
    b"BZh9": "compressed with bzip2. Unpack it, or use gzip",
}


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    stray = bytes(error.object[error.start : error.end])
    return "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in stray), error.end


codecs.register_error("cosim-windows-1252", _as_windows_1252)


class _Limited(io.RawIOBase):
    def __init__(self, stream: io.BufferedIOBase, limit_bytes: int, refusal: str) -> None:
        self._stream, self._left, self._refusal = stream, limit_bytes, refusal

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        count = self._stream.readinto(buffer)
        self._left -= count
        if self._left < 0:
            raise InputError(self._refusal)
        return count


def _encoding(head: bytes, path: Path) -> str:
    for magic, what in _OTHER_KINDS.items():
        if head.startswith(magic):
            raise InputError(f"{path}: this is {what}.")
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    for name, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[0::2])):
        if high_bytes.count(0) > 0.8 * len(high_bytes):
            return name
    return "utf-8-sig"


@contextmanager
def open_text(path: Path, limit_bytes: int) -> Iterator[TextIO]:
    """The file's text, with any line ending as a newline. Bytes that are no UTF-8 are read as Windows-1252."""
    size_text = f"{limit_bytes >> 30} GB" if limit_bytes >> 30 else f"{limit_bytes >> 20} MB"
    too_large = f"{path}: over the limit of {size_text} for this kind of file. Cut it to the part you need."
    try:
        with path.open("rb") as raw:
            size = path.stat().st_size
            stream: io.BufferedIOBase = raw
            if raw.peek(2)[:2] == b"\x1f\x8b":
                stream = gzip.GzipFile(fileobj=raw)
                if (most := max(_SMALL_BYTES, MAX_COMPRESSION * size)) < limit_bytes:
                    limit_bytes = most
                    too_large = f"{path}: unpacks to over {MAX_COMPRESSION} times its size, which is the limit."
                # The trailer holds the unpacked size, modulo 4 GB. In a file cut short it is noise.
                raw.seek(max(size - 4, 0))
                if int.from_bytes(raw.read(4), "little") > limit_bytes:
                    raise InputError(f"{too_large} Or it is cut short: try unpacking it.")
                raw.seek(0)
            if size > limit_bytes:
                raise InputError(too_large)
            buffered = io.BufferedReader(_Limited(stream, limit_bytes, too_large), 1 << 16)
            encoding = _encoding(buffered.peek(512)[:512], path)
            errors = "cosim-windows-1252" if encoding == "utf-8-sig" else "strict"
            yield io.TextIOWrapper(buffered, encoding, errors)
    except (EOFError, zlib.error, gzip.BadGzipFile, UnicodeError) as error:
        raise InputError(f"{path}: the file is damaged or cut short ({error}). Copy it again.") from error
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from error


def read_head(path: Path, limit_bytes: int = 1 << 40) -> str:
    """Enough of a file's start to tell what it is."""
    with open_text(path, limit_bytes) as text:
        return text.read(1 << 18)


def xml_root(head: str) -> str | None:
    """The name of the first element, if the text looks like XML."""
    if not head.lstrip().startswith("<"):
        return None
    element = re.search(r"<([A-Za-z_][\w.:-]*)", re.sub(r"<!--.*?(?:-->|\Z)", "", head, flags=re.DOTALL))
    return element.group(1) if element else ""


def parse_xml(path: Path, limit_bytes: int, element: Callable[[str, dict[str, str]], None]) -> Iterator[None]:
    """Call `element` for each start tag, pausing after each block read. Entities are refused, never expanded.

    A ValueError from `element` is reported with the line number.
    """

    def refuse(*_: object) -> None:
        raise ValueError("XML entities and default attributes are not supported. Remove the DOCTYPE")

    parser = expat.ParserCreate()
    parser.StartElementHandler = element
    parser.EntityDeclHandler = parser.SkippedEntityHandler = parser.AttlistDeclHandler = refuse
    with open_text(path, limit_bytes) as text:
        try:
            block, fed = text.read(1 << 18).lstrip(), 0
            while block:
                parser.Parse(block, False)
                fed += len(block)
                if fed - parser.CurrentByteIndex > _MAX_TAG_CHARS:
                    raise ValueError("a single tag or comment is over 16 MB long")
                yield
                block = text.read(1 << 18)
            parser.Parse("", True)
        except InputError:
            raise
        except expat.ExpatError as error:
            cause = expat.ErrorString(error.code)
            raise InputError(f"{path}, line {error.lineno}: broken XML ({cause}). Is it cut short?") from error
        except ValueError as error:
            raise InputError(f"{path}, line {parser.CurrentLineNumber}: {error}.") from error
