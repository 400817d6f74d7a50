import io
import json
import struct
import subprocess

import numpy as np
import pytest
from conftest import PROGRAM, REPOSITORY
from PIL import Image

import farpixel
from farpixel._side_files import SideFiles

TELESCOPE = REPOSITORY / "examples" / "telescope.glb"
SQUARE = "v 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\nvt 0 0\nusemtl paint\nf 1/1 2/1 3/1 4/1\n"
VOXELS = bytes(range(0, 256, 32))
NRRD = "NRRD0004\ntype: uchar\ndimension: 3\nsizes: 2 2 2\nencoding: raw\n"
META = "NDims = 3\nDimSize = 2 2 2\nElementType = MET_UCHAR\n"
PLY = """ply\nformat ascii 1.0\ncomment TextureFile red one.png\nelement vertex 3
property float x\nproperty float y\nproperty float z\nproperty float s\nproperty float t
element face 1\nproperty list uchar int vertex_indices\nend_header
0 0 0 0 0\n1 0 0 0 0\n0 1 0 0 0\n3 0 1 2\n"""


def red():
    file = io.BytesIO()
    Image.new("RGB", (2, 2), "red").save(file, "png")
    return file.getvalue()


def gltf(uri):
    view = {"buffer": 0, "byteLength": 36}
    return json.dumps(
        {
            "asset": {"version": "2.0"},
            "buffers": [{"uri": uri, "byteLength": 36}],
            "bufferViews": [view],
            "accessors": [{"bufferView": 0, "componentType": 5126, "count": 3, "type": "VEC3"}],
            "meshes": [{"primitives": [{"attributes": {"POSITION": 0}}]}],
            "nodes": [{"mesh": 0}],
            "scenes": [{"nodes": [0]}],
        }
    )


def glb(uri):
    text = gltf(uri).encode().ljust(1024)
    return struct.pack("<4sIII4s", b"glTF", 2, 20 + len(text), len(text), b"JSON") + text


def analyze_header():
    header = bytearray(348)
    struct.pack_into("<i", header, 0, 348)
    struct.pack_into("<4h", header, 40, 3, 2, 2, 2)
    struct.pack_into("<2h2x4f", header, 70, 2, 8, 1, 1, 1, 1)
    return bytes(header)


CORNERS = np.eye(3, dtype="<f4").tobytes()
# The first file of each is the main one.
FILE_SETS = [
    {"a.gltf": gltf("data/tri%20angle.bin"), "data/tri angle.bin": CORNERS},
    {"a.glb": glb("100%25.bin"), "100%25.bin": CORNERS},
    {
        "a.obj": "mtllib Looks\\my paint.MTL\n" + SQUARE,
        "looks/my paint.mtl": "newmtl paint\n\tmap_Kd -s 1 1 -clamp on C:\\art\\Red 1.png\n",
        "looks/textures/red 1.png": red(),
    },
    {
        "a.obj": ("mtllib old.mtl\n" + SQUARE).encode("utf-16"),
        "a.mtl": "newmtl paint\rmap_Kd caf\xe9.png".encode("cp1252"),
        "caf\xe9.png": red(),
    },
    {"a.obj": "mtllib b.mtl c.mtl\n" + SQUARE, "b.mtl": "", "c.mtl": "newmtl paint\nKd 0 1 0"},
    {"a.ply": PLY, "red one.png": red()},
    {"a.nhdr": NRRD + "data file: a.raw\n", "a.raw": VOXELS},
    {"a.nhdr": NRRD + "datafile: LIST\nb\nc\n", "b": VOXELS[:4], "c": VOXELS[4:]},
    {
        "a.mhd": META + "ElementDataFile = s%02d.raw 3 1 -2\n",
        "s03.raw": VOXELS[:4],
        "s01.raw": VOXELS[4:],
    },
    {"a.hdr": analyze_header(), "a.img": VOXELS},
    {"a.img": VOXELS, "a.hdr": analyze_header()},
]


def write(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / next(iter(files))


def by_command(path, out, *flags):
    subprocess.run([PROGRAM, "render", path, "-o", out, "--size", "48x32", *flags], check=True)
    return out.read_bytes()


@pytest.mark.parametrize("files", FILE_SETS, ids=" ".join)
def test_side_files_and_no_others_are_sent(client, tmp_path, files):
    main = write(tmp_path, {**files, "secret.txt": "hush", "textures/unused.png": red()})
    assert set(SideFiles(main, []).found) == set(files) - {main.name}
    rendered = client.render_file(main, width=48, height=32)
    assert rendered.data == by_command(main, tmp_path / "out.png")


def test_a_file_outside_the_folder_is_sent_only_if_allowed(client, tmp_path):
    main = write(tmp_path, {"model/a.obj": "mtllib a.mtl\n" + SQUARE, "art/red.png": red()})
    (tmp_path / "model/link.png").symlink_to(tmp_path / "art/red.png")
    (tmp_path / "model/door").symlink_to(tmp_path / "art")

    def is_red(**keywords):
        pixels = client.render_file(main, width=9, height=9, view="front", **keywords).pixels
        return pixels[4, 4, 0] > 2 * int(pixels[4, 4, 1])

    for named in (tmp_path / "art/red.png", "link.png", "door/red.png", "../art/red.png"):
        write(tmp_path, {"model/a.mtl": f"newmtl paint\nmap_Kd {named}"})
        assert list(SideFiles(main, []).found) == ["a.mtl"]
        with pytest.warns(UserWarning) as warned:
            assert not is_red()
        assert "outside its folder" in str(warned[0].message)
        assert is_red(allow=[tmp_path / "art"])


def test_a_slice_of_a_large_volume_has_the_grey_of_its_window(client, tmp_path):
    header = NRRD.replace("2 2 2", "256 256 100") + "\n"
    voxels = bytes([0]) + bytes([100]) * (256 * 256 * 100 - 2) + bytes([255])
    main = write(tmp_path, {"a.nrrd": header.encode() + voxels})
    rendered = client.render_file(main, width=9, height=9, mode="slice", window=(80, 180))
    assert rendered.pixels[4, 4].tolist() == [51, 51, 51, 255]


def test_options_and_formats_are_those_of_the_command(client, tmp_path):
    size = {"width": 48, "height": 32}
    rendered = client.render_file(TELESCOPE, "webp", azimuth=0, style="edges", **size)
    assert rendered.data == by_command(TELESCOPE, tmp_path / "a.webp", "--azimuth=0", "--edges")
    floats = client.render_file(TELESCOPE, "npy", background="white", **size).pixels
    assert (floats.shape, floats[0, 0].tolist()) == ((32, 48, 4), [1, 1, 1, 1])
    assert len(set(client.render_file(TELESCOPE, "jpeg", frames=3, **size).files)) == 3


@pytest.mark.parametrize(
    "content", ["", "{", '{"buffers": [{"uri": 5}, 7]}', b"glTF", b"\xff\xfe\0"]
)
def test_a_broken_file_is_the_servers_to_refuse(client, tmp_path, content):
    with pytest.raises(farpixel.DeviceError, match='cannot read "a.gltf"') as caught:
        client.render_file(write(tmp_path, {"a.gltf": content}))
    assert (caught.value.hresult, caught.value.field) == (0x80070057, "pieces")


def test_a_wrong_path_or_option_is_named(client, tmp_path):
    with pytest.raises(FileNotFoundError):
        client.render_file(tmp_path / "none.glb")
    with pytest.raises(OSError, match="not a regular file"):
        client.render_file(tmp_path)
    with pytest.raises(TypeError, match="did you mean 'width'"):
        client.render_file(TELESCOPE, widht=5)
    with pytest.raises(farpixel.DeviceError, match="samples is 3") as caught:
        client.render_file(TELESCOPE, samples=3)
    assert caught.value.field == "options.samples"
