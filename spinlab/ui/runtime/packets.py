"""The bytes that go to a browser or into a saved page, and the files that come from a browser.

A message is a row of parts, and a part is two lengths, a JSON header and a blob. Parts can be made
once and joined into many visitors' messages. static/js/packets.js reads them.
"""

import base64
import json
import struct
from collections.abc import Iterator
from typing import Any

from spinlab.parsing.text_files import require_size

_LENGTHS = struct.Struct("<II")
_MOST_AT_ONCE = 3


def pad_bytes(data: bytes, filler: bytes = b"\0") -> bytes:
    """To a multiple of eight bytes, where a browser can lay any typed array over what follows."""
    return data + filler * (-len(data) % 8)


def part(kind: str, blob: bytes = b"", **header: Any) -> bytes:
    text = pad_bytes(json.dumps({"kind": kind, **header}, separators=(",", ":")).encode(), b" ")
    return b"".join((_LENGTHS.pack(len(text), len(blob)), text, pad_bytes(blob)))


def parts_of(message: bytes) -> Iterator[tuple[dict[str, Any], memoryview]]:
    """Each part's header and blob, as the browser reads them."""
    place = 0
    while place < len(message):
        text, blob = _LENGTHS.unpack_from(message, place)
        start = place + _LENGTHS.size + text
        yield json.loads(message[start - text : start]), memoryview(message)[start : start + blob]
        place = start + blob + -blob % 8


class Uploads:
    """Joins the chunks in which files arrive, since one message may hold only 20 MB.

    They may come in any order, twice, or mixed with another file's.
    """

    def __init__(self) -> None:
        self._files: dict[tuple[Any, ...], dict[int, bytes]] = {}

    def add(self, message: dict[str, Any], limit: int) -> bytes | None:
        """The whole file, once no chunk is missing."""
        name, size, offset = str(message.get("name")), message.get("size"), message.get("offset")
        broken = ValueError(f"{name[:200]} did not arrive whole. Upload it again.")
        if not (isinstance(size, int) and isinstance(offset, int)):
            raise broken
        require_size(name[:200], size, limit)
        key = (str(message.get("key")), str(message.get("number")), name, size)
        chunks = self._files.pop(key, {})
        try:
            chunks[offset] = base64.b64decode(message.get("data", ""), validate=True)
        except (ValueError, TypeError):
            raise broken from None
        end, gapless = 0, True
        for start in sorted(chunks):
            if start < end or start + len(chunks[start]) > size:
                raise broken
            end, gapless = start + len(chunks[start]), gapless and start == end
        if gapless and end == size:
            return b"".join(chunks[start] for start in sorted(chunks))
        self._files[key] = chunks
        if len(self._files) > _MOST_AT_ONCE:
            del self._files[next(iter(self._files))]
        return None
