"""Quoting the words of a command line, so that a shell passes them on as they are.

cmd.exe and PowerShell agree on double quotes, but each still acts on a few characters inside them,
and no escape suits both. A word with those is encoded instead, and the command decodes it.
"""

import base64
import binascii
import os
import re
import shlex
import zlib

_PREFIX = "encoded:"
_PLAIN = re.compile(r"[A-Za-z0-9_./:+-]+")
# Live inside double quotes in some shell. PowerShell takes curly quotes for straight ones.
_LIVE = re.compile(r'["$`%!“”„\x00-\x1f]|\\$')
_LONGEST_WORD = 16 << 20


def quoted(word: str, windows: bool | None = None) -> str:
    if windows is None:
        windows = os.name == "nt"
    if _PLAIN.fullmatch(word):
        return word
    if not _LIVE.search(word) and (windows or "\\" not in word):
        return f'"{word}"'
    if not windows:
        return shlex.quote(word)
    packed = zlib.compress(word.encode(errors="surrogatepass"), level=9)
    return _PREFIX + base64.urlsafe_b64encode(packed).decode().rstrip("=")


def decoded(word: str) -> str:
    """The word that `quoted` encoded. Any other comes back as it is."""
    if not word.startswith(_PREFIX):
        return word
    unpacker = zlib.decompressobj()
    try:
        packed = base64.urlsafe_b64decode(word.removeprefix(_PREFIX) + "==")
        text = unpacker.decompress(packed, _LONGEST_WORD).decode(errors="surrogatepass")
    except (binascii.Error, zlib.error, ValueError):
        return word
    return text if unpacker.eof else word
