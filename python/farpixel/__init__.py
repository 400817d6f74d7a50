"""The Python client of farpixel: a Direct3D-shaped device at the other end of a gRPC channel.

    with farpixel.connect("127.0.0.1:50051") as client:
        png = client.render_file("chair.glb", width=256, height=256).data

Everything comes from `connect`: the classes are here for annotations and `except`, and their
constructors are private. The API's messages and plain stubs are in `farpixel.v1`.
"""

from ._client import Client, connect
from ._device import Device
from ._device9 import Device9
from ._errors import DeviceError, DroppedError, Error, RpcError
from ._frames import Frame, Frames
from ._objects import Buffer, Constants, Handle, Shader, SwapChain, Texture
from ._render import Rendered

__all__ = [
    "Buffer",
    "Client",
    "Constants",
    "Device",
    "Device9",
    "DeviceError",
    "DroppedError",
    "Error",
    "Frame",
    "Frames",
    "Handle",
    "Rendered",
    "RpcError",
    "Shader",
    "SwapChain",
    "Texture",
    "connect",
]

# Tracebacks show these names, and not the private module's.
for _error in (DeviceError, DroppedError, Error, RpcError):
    _error.__module__ = __name__
