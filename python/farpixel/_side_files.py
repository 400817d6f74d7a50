"""Finds the files that a model or a volume names, as the server's readers will look for them.

Invariant: a file is found only if its real place is beside or below the main file, or in a folder
that the caller allows. So a model from a stranger cannot have others sent.
"""

from __future__ import annotations

import codecs
import itertools
import json
import ntpath
import os
import posixpath
import re
import struct
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePath, PureWindowsPath
from urllib.parse import unquote

_START_BYTES = 1 << 16
_LINE_BYTES = 1 << 16
_MOST_FILES = 65536
_DEEPEST = 16
_MAPS = ("map_kd", "map_ke", "map_d", "norm")
_MAP_OPTIONS = re.compile(
    r"(?:-(?:o|s|t|mm)(?:\s+[-+.,\d][-+.,\deE]*){0,3}\s+"
    r"|-(?:blend[uv]|bm|boost|cc|clamp|colorspace|imfchan|texres|type)\s+\S+\s+)*"
)

# Names that Windows takes for anything but a file or folder of that name.
_SPECIAL_ON_WINDOWS = re.compile(
    r"(?:con|prn|aux|nul|conin\$|conout\$|(?:com|lpt)[0-9¹²³]) *(?:\..*)?|.*[:?*].*|[. ]+",
    re.IGNORECASE | re.DOTALL,
)


def names_below(root: PurePath, folder: PurePath, path: str) -> tuple[str, ...] | None:
    """The plain names that lead from `root` to where `path` does from `folder`, by its text alone.

    Merely asking about a path can do harm: Windows logs in to the host of a network path.
    """
    is_windows = isinstance(root, PureWindowsPath)
    rules = ntpath if is_windows else posixpath
    spelled = type(root)(rules.normpath(rules.join(folder, path)))
    if not spelled.is_relative_to(root):
        return None
    names = spelled.relative_to(root).parts
    return None if is_windows and any(map(_SPECIAL_ON_WINDOWS.fullmatch, names)) else names


class SideFiles:
    def __init__(self, main: Path, allow: Iterable[str | os.PathLike[str]]) -> None:
        self.found: dict[str, Path] = {}
        """Each file's real place, by its path from the main file's folder."""
        self.out_of_reach: dict[str, None] = {}
        """The names that lead elsewhere."""
        self._main, self._folder = main, main.parent.resolve()
        self._roots = {self._folder: self._folder, Path(os.path.abspath(main.parent)): self._folder}
        """The real place of each way to spell a folder within reach."""
        for folder in allow:
            real = Path(folder).resolve(strict=True)
            self._roots |= {real: real, Path(os.path.abspath(folder)): real}
        self._listings: dict[Path, list[str]] = {}
        self._search()
        self.found.pop(main.name, None)

    def _search(self) -> None:
        with self._main.open("rb") as file:
            start = file.read(_START_BYTES)
        text = start.decode(_encoding(start), "replace").lstrip().lower()
        if pair := re.fullmatch(r"(.*)\.(hdr|img)(\.gz)?", self._main.name, re.IGNORECASE):
            other = f"{pair[1]}.{'img' if pair[2].lower() == 'hdr' else 'hdr'}"
            _ = self._add(other) or self._add(f"{other}.gz")
        elif start.startswith(b"glTF") or text.startswith("{"):
            for uri in _gltf_uris(self._main, start):
                path = uri.removeprefix("file://")
                _ = self._add(unquote(path)) or self._add(path)
        elif text.startswith("ply"):
            header = itertools.takewhile(lambda line: line != "end_header", _lines(self._main))
            for line in header:
                if texture := re.match(r"comment\s+texturefile\s+(.+)", line, re.IGNORECASE):
                    self._add(texture[1])
        elif text.startswith("nrrd") or re.search(
            r"^\s*(ndims|elementdatafile)\s*=", text, re.MULTILINE
        ):
            for name in itertools.islice(_data_files(_lines(self._main)), _MOST_FILES):
                self._add(name)
        elif not start.startswith(b"PK\3\4") and self._main.suffix.lower() != ".stl":
            self._add_materials()

    def _add_materials(self) -> None:
        libraries: dict[str | None, None] = {}
        for named in dict.fromkeys(_statements(self._main, ("mtllib",))):
            # One name with spaces in it, or several names, or a file renamed with its model.
            paths = [self._add(named.strip('"'))]
            paths = paths if any(paths) else [self._add(name) for name in named.split()]
            paths = paths if any(paths) else [self._add(f"{self._main.stem}.mtl")]
            libraries.update(dict.fromkeys(paths))
        for library in filter(None, libraries):
            for named in _statements(self.found[library], _MAPS):
                self._add(_MAP_OPTIONS.sub("", named, 1).strip('"'), library.rpartition("/")[0])

    def _add(self, named: str, folder: str = "") -> str | None:
        """Adds the file that `named` means, and returns its path.

        The name may have backslashes, the wrong case, or another machine's folders.
        """
        spelled = named.replace("\\", "/")
        parts = [part for part in spelled.split("/") if part not in ("", ".", "..")][-_DEEPEST:]
        if not parts or "\0" in spelled:
            return None
        exact = Path(os.path.normpath(os.path.join(folder, spelled))).as_posix()
        tails = [*(parts[at:] for at in range(len(parts))), ["textures", parts[-1]]]
        guesses = (self._match_case([*filter(None, folder.split("/")), *tail]) for tail in tails)
        for path in itertools.chain([exact], guesses):
            real = None if path is None else self._reach(path)
            if path is not None and real is not None and os.path.isfile(real):
                self.found[path] = real
                return path
        if self._reach(exact) is None:
            self.out_of_reach[named] = None
        return None

    def _reach(self, path: str) -> Path | None:
        for spelled, root in self._roots.items():
            if (names := names_below(spelled, self._folder, path)) is not None:
                # A link may lead anywhere.
                real = Path(os.path.realpath(root.joinpath(*names)))
                return real if any(map(real.is_relative_to, self._roots.values())) else None
        return None

    def _match_case(self, parts: list[str]) -> str | None:
        path: list[str] = []
        for part in parts:
            names = [name for name in self._list("/".join(path)) if name.lower() == part.lower()]
            if not names and part != "..":
                return None
            path.append(part if part in names or not names else min(names))
        return "/".join(path)

    def _list(self, folder: str) -> list[str]:
        real = self._reach(folder)
        if real is None:
            return []
        if real not in self._listings:
            try:
                self._listings[real] = os.listdir(real)
            except OSError:
                self._listings[real] = []
        return self._listings[real]


def _windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("farpixel-1252", _windows_1252)


def _encoding(start: bytes) -> str:
    """UTF-8, UTF-16 or UTF-32, as a byte-order mark or the zero bytes tell."""
    return json.detect_encoding(start[:4]).removesuffix("-sig").replace("utf-8", "utf-8-sig")


def _lines(path: Path) -> Iterator[str]:
    with path.open("rb") as file:
        encoding = _encoding(file.read(4))
    with path.open(encoding=encoding, errors="farpixel-1252") as text:
        while line := text.readline(_LINE_BYTES):
            yield line.strip(" \t\n\0\x1a")


def _statements(path: Path, keywords: tuple[str, ...]) -> Iterator[str]:
    """What follows the keywords, in the lines that begin with one."""
    initials = {case(word[0]) for word in keywords for case in (str.lower, str.upper)}
    for line in _lines(path):
        if line[:1] in initials:
            keyword, *rest = line.split(None, 1)
            if keyword.lower() in keywords:
                yield from rest


def _gltf_uris(path: Path, start: bytes) -> Iterator[str]:
    """Nothing from a damaged file: the server will say what is wrong with it."""
    try:
        with path.open("rb") as file:
            is_binary = start.startswith(b"glTF")
            length = struct.unpack("<12xI4x", file.read(20))[0] if is_binary else -1
            stored = file.read(min(length, path.stat().st_size))
        text = stored.decode(_encoding(stored), "farpixel-1252").lstrip()
        document = json.JSONDecoder(strict=False).raw_decode(text)[0]
    except (ValueError, struct.error, RecursionError):
        return
    for kind in ("buffers", "images") if isinstance(document, dict) else ():
        items = document.get(kind)
        # glTF 1 keeps them by name.
        items = list(items.values()) if isinstance(items, dict) else items
        for item in items if isinstance(items, list) else ():
            uri = item.get("uri") if isinstance(item, dict) else None
            if isinstance(uri, str) and not uri.startswith("data:"):
                yield uri


def _data_files(lines: Iterator[str]) -> Iterator[str]:
    """The files of a NRRD or MetaImage header: one, a list, or a numbered pattern."""
    is_nrrd = None
    for line in lines:
        is_nrrd = line.lower().startswith("nrrd") if is_nrrd is None else is_nrrd
        if is_nrrd and not line:
            return
        if field := re.match(r"(?:data ?file\s*:|elementdatafile\s*=)\s*(.+)", line, re.IGNORECASE):
            break
    else:
        return
    numbered = re.match(r"([^\s%]*)%(\d{0,2})[diu](\S*)" + r"\s+([-+]?\d{1,10})" * 3, field[1])
    if re.fullmatch(r"LIST(\s+\S+)?", field[1]):
        yield from filter(None, lines)
    elif numbered and (step := int(numbered[6])):
        for number in range(int(numbered[4]), int(numbered[5]) + (1 if step > 0 else -1), step):
            yield f"{numbered[1]}{number:0{numbered[2] or 1}d}{numbered[3]}"
    elif field[1].upper() != "LOCAL":
        yield field[1]
