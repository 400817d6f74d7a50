"""Which paths the search for side files may ask the system about."""

import os
from pathlib import PurePosixPath, PureWindowsPath

import pytest

from farpixel._side_files import SideFiles, names_below

ELSEWHERE = r"""
    //host/share/a.png \\host\share\a.png /\host/share/a.png //host //?/UNC/host/share/a.png
    //?/C:/models/a.png //./pipe/a /??/UNC/host/share/a.png D:/models/a.png D:a.png C:/a.png /a.png
    C:/models2/a.png ../a.png file://host/share/a.png /C:/models/a.png a.png:stream CON nul.png
    textures/Aux.tar.gz COM1 lpt³.png CONIN$ prn/a.png .../a.png
"""


@pytest.mark.parametrize("path", [*ELSEWHERE.split(), "nul .png", ".. /a.png"])
def test_on_windows_no_other_host_drive_or_device_is_within_reach(path):
    folder = PureWindowsPath("C:/models")
    assert names_below(folder, folder, path) is None


def test_a_file_reaches_its_own_folder_however_that_is_spelled():
    for folder, paths in [
        (PureWindowsPath("C:/models"), ["", "c:/MODELS/", "/models/", "../../models/"]),
        (PureWindowsPath("//host/share/models"), ["", "//HOST/share/models/"]),
        (PurePosixPath("/models"), ["", "/models/", "x/../"]),
    ]:
        for path in paths:
            assert names_below(folder, folder, f"{path}console/com10") == ("console", "com10")
    assert names_below(PurePosixPath("/a"), PurePosixPath("/a"), "aux.png") == ("aux.png",)


def test_a_path_that_is_spelled_outside_is_never_resolved(tmp_path, monkeypatch):
    (tmp_path / "model").mkdir()
    (tmp_path / "model/a.obj").write_text(f"mtllib {tmp_path}/art/b.mtl\nmtllib ../art/c.mtl\n")
    asked, realpath = [], os.path.realpath
    monkeypatch.setattr(
        os.path, "realpath", lambda path, **how: asked.append(path) or realpath(path, **how)
    )
    assert len(SideFiles(tmp_path / "model/a.obj", []).out_of_reach) == 2
    assert asked and not [path for path in asked if "/art" in str(path)]
