"""A quick look at a map file, to save parsing one that cannot have what is wanted."""

import re
from pathlib import Path

from cosim.textfiles import read_blocks

# No match is longer than this, so one that straddles two blocks is still found.
_OVERLAP_BYTES = 100


def mentions(path: Path, *patterns: bytes) -> bool:
    """Whether any of these regular expressions occurs in the lowered text of a file, which may be gzipped."""
    before = b""
    for block in read_blocks(path):
        text = before + block.replace(b"\0", b"").lower()
        if any(re.search(pattern, text) for pattern in patterns):
            return True
        before = text[-_OVERLAP_BYTES:]
    return False
