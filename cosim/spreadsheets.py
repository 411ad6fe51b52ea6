"""Keeps users' text from becoming a formula when a spreadsheet opens a table."""

# A spreadsheet reads a field that starts with one of these as a formula. The quote is here so that the
# escape can be undone.
_RISKY = ("=", "+", "-", "@", "\t", "\r", "\n", "'")


def escape(text: str) -> str:
    """Put a quote before a field that a spreadsheet would read as a formula."""
    return f"'{text}" if text.startswith(_RISKY) else text


def unescape(text: str) -> str:
    """Undo `escape`."""
    return text[1:] if text.startswith("'") and text[1:].startswith(_RISKY) else text
