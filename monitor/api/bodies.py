"""Reading a request's body within a limit, which holds before and after decompression."""

import zlib
from collections.abc import AsyncIterator, Callable

from anyio import move_on_after
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request

from monitor.api.replies import UnknownEncodingError
from monitor.core.errors import InputError, TooLargeError, UnavailableError

LONGEST_PAUSE_S = 60  # a sender that has gone quiet must not keep its share of the memory
_GZIP = 16 + zlib.MAX_WBITS
_PIECE = 1 << 20


class _Inlet:
    def __init__(self, write: Callable[[bytes], object], limit: int, gzipped: bool) -> None:
        self._write, self._limit = write, limit
        self._inflater = zlib.decompressobj(_GZIP) if gzipped else None
        self._written = 0

    def take(self, piece: bytes) -> None:
        if self._inflater is None:
            self._write(piece)
            return
        while piece:
            if self._inflater.eof:  # gzip files may be joined end to end
                self._inflater = zlib.decompressobj(_GZIP)
            try:
                inflated = self._inflater.decompress(piece, _PIECE)
            except zlib.error:
                raise InputError("the body is marked as gzip, but it is not, or it is damaged") from None
            self._written += len(inflated)
            if self._written > self._limit:
                raise _too_large(self._limit, "the body, once decompressed,")
            self._write(inflated)
            piece = self._inflater.unused_data if self._inflater.eof else self._inflater.unconsumed_tail

    def finish(self) -> None:
        if self._inflater and not self._inflater.eof:
            raise InputError("the gzip body is cut short")


def _too_large(limit: int, what: str = "the body") -> TooLargeError:
    size = f"{limit >> 20:,} MiB" if limit >> 20 else f"{limit >> 10} KiB"
    return TooLargeError(f"{what} is over this route's limit of {size}; send it in parts")


async def _next_piece(pieces: AsyncIterator[bytes]) -> bytes:
    with move_on_after(LONGEST_PAUSE_S):
        return await anext(pieces, b"")
    raise UnavailableError(f"the body paused for longer than the limit of {LONGEST_PAUSE_S} s; send it again")


async def read_body(request: Request, limit: int, write: Callable[[bytes], object]) -> None:
    encoding = request.headers.get("content-encoding", "").strip().lower()
    if encoding not in ("", "identity", "gzip", "x-gzip"):
        raise UnknownEncodingError(f'Content-Encoding "{encoding}" is not supported; send gzip, or no encoding')
    if int(request.headers.get("content-length", 0)) > limit:
        raise _too_large(limit)
    inlet = _Inlet(write, limit, encoding.endswith("gzip"))
    received, held = 0, bytearray()
    pieces = request.stream()
    while piece := await _next_piece(pieces):
        received += len(piece)
        if received > limit:
            raise _too_large(limit)
        held += piece
        if len(held) >= _PIECE:
            await run_in_threadpool(inlet.take, bytes(held))
            held.clear()
    if received:
        await run_in_threadpool(inlet.take, bytes(held))
        inlet.finish()
