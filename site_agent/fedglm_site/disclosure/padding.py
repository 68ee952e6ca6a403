"""The coordinator carries a sealed note, and sees its length."""

_BLOCK_BYTES = 4096


def padded(note: bytes) -> bytes:
    """With spaces, which JSON ignores."""
    return note + b" " * (-len(note) % _BLOCK_BYTES)
