"""Secret random bytes that the holder of a key can make again."""

from collections.abc import Callable

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms


def keystream(key: bytes) -> Callable[[int], bytes]:
    """Gives the next so many bytes of ChaCha20. The nonce is fixed, so each purpose needs a key of its own."""
    stream = Cipher(algorithms.ChaCha20(key, bytes(16)), mode=None).encryptor()
    return lambda size: stream.update(bytes(size))
