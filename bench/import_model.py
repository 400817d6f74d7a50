#!/usr/bin/env python3
"""Turns a model file into a folder that both renderers draw as a workload.

Needs PyPI's trimesh, scipy and pillow. All parts become one mesh that fits the unit sphere, and
the base colour texture of the part with most triangles serves them all.
"""

import argparse
from pathlib import Path

import numpy as np
import trimesh


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", type=Path)
    parser.add_argument("folder", type=Path)
    args = parser.parse_args()
    parts = [
        part for part in trimesh.load_scene(args.model).dump() if isinstance(part, trimesh.Trimesh)
    ]
    rows, indices, first = [], [], 0
    for part in parts:
        uv = getattr(part.visual, "uv", None)
        uv = np.zeros((len(part.vertices), 2)) if uv is None else uv * (1, -1) + (0, 1)
        rows.append(np.c_[part.vertices, part.vertex_normals, uv])
        indices.append(part.faces + first)
        first += len(part.vertices)
    vertices = np.concatenate(rows)
    positions = vertices[:, :3]
    positions -= (positions.min(0) + positions.max(0)) / 2
    positions /= np.linalg.norm(positions, axis=1).max()
    args.folder.mkdir(parents=True, exist_ok=True)
    vertices.astype("<f4").tofile(args.folder / "vertices.f32")
    np.concatenate(indices).astype("<u4").tofile(args.folder / "indices.u32")
    material = getattr(max(parts, key=lambda part: len(part.faces)).visual, "material", None)
    if texture := getattr(material, "baseColorTexture", None):
        texture.convert("RGBA").save(args.folder / "texture.png")


if __name__ == "__main__":
    main()
