"""A web page with the newest frame and readings: python preview.py [PORT]"""

import asyncio
import contextlib
import queue
import struct
import sys
from typing import Any

import armsync

PAGE = "<meta http-equiv=refresh content=1><img src=/frame><p>Movement: {}<p>Temperature: {}"


async def fresh(name: str) -> Any:
    """The item, or None if its program has not started or has stopped."""
    with contextlib.suppress(TimeoutError, queue.Empty):
        return (await armsync.Latest.open_async(name, 0)).get(False, max_age=2)


async def page() -> tuple[str, bytes]:
    column, reading = await fresh("watch.sighting"), await fresh("watch.celsius")
    movement = "none" if column is None else f"column {column}"
    temperature = f"{struct.unpack('f', reading)[0]:.1f} C" if reading else "unknown"
    return "text/html", PAGE.format(movement, temperature).encode()


async def picture() -> tuple[str, bytes]:
    with (await armsync.Broadcast.open_async("watch.frames", 2)).subscribe(maxsize=1) as newest:
        image = (await newest.get_async(timeout=2, copy=False)).image
    header = struct.pack("<2sI4xIIHHHH", b"BM", 26 + image.size, 26, 12, *image.shape[1::-1], 1, 24)
    return "image/bmp", header + image[::-1].tobytes()


async def answer(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    with contextlib.closing(writer), contextlib.suppress(EOFError, ConnectionError):
        request = await reader.readuntil(b"\r\n\r\n")
        try:
            kind, body = await (picture() if request.startswith(b"GET /frame") else page())
            writer.write(f"HTTP/1.0 200 OK\r\nContent-Type: {kind}\r\n\r\n".encode() + body)
        except (TimeoutError, queue.Empty, armsync.ShutDown):
            writer.write(b"HTTP/1.0 503 No camera\r\n\r\n")
        await writer.drain()


async def main(port: int = 8000) -> None:
    server = await asyncio.start_server(answer, "127.0.0.1", port)
    print(f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}/", flush=True)
    await server.serve_forever()


asyncio.run(main(*map(int, sys.argv[1:])))
