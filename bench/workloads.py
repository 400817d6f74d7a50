"""The benchmark workloads, as plain data that any renderer can draw.

Geometry, textures and matrices are procedural, so every run draws the same
frame. Shaders are GLSL 330; a Direct3D renderer draws the same maths in HLSL.
Matrices act on column vectors and give OpenGL's clip depth (-w..w).
Front faces are counter-clockwise. Texture rows run from v = 0 upwards.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from PIL import Image

Array = np.ndarray
HD = (1920, 1080)
HALF_HD = (960, 540)


@dataclass(eq=False)
class Mesh:
    vertices: Array  # float32 rows: position(3) normal(3) uv(2)
    indices: Array  # uint32 triangle list


@dataclass(eq=False)
class Texture:
    texels: Array  # uint8: (h, w, 4) is RGBA 2D, (d, h, w) is one-channel 3D
    mips: bool = False  # trilinear over a full chain; otherwise linear
    repeat: bool = True


@dataclass
class Draw:
    mesh: Mesh
    uniforms: dict[str, object] = field(default_factory=dict)
    textures: dict[str, Texture] = field(default_factory=dict)


@dataclass
class Pass:
    vertex: str
    pixel: str
    draws: list[Draw]
    uniforms: dict[str, object] = field(default_factory=dict)
    depth: bool = True  # less-than test on 24-bit depth, back faces culled
    blend: bool = False  # source alpha over
    shadow_map: int = 0  # if set: depth only, this size, read later as `shadow`


@dataclass
class Workload:
    size: tuple[int, int]
    passes: list[Pass]
    samples: int = 1


def unit(v: Array) -> Array:
    return np.asarray(v / np.linalg.norm(v, axis=-1, keepdims=True))


def look_at(eye: tuple[float, ...], target: tuple[float, ...]) -> Array:
    back = unit(np.subtract(eye, target, dtype=float))
    right = unit(np.cross((0, 1, 0), back))
    view = np.eye(4)
    view[:3, :3] = right, np.cross(back, right), back
    view[:3, 3] = -view[:3, :3] @ eye
    return view


def perspective(degrees: float, near: float, far: float) -> Array:
    f = 1 / np.tan(np.radians(degrees) / 2)
    z = (far + near) / (near - far), 2 * far * near / (near - far)
    return np.array([[f * 9 / 16, 0, 0, 0], [0, f, 0, 0], [0, 0, *z], [0, 0, -1, 0]])


def surface(nu: int, nv: int, at: Callable[[Array, Array], list[Array]]) -> Mesh:
    """Tessellates at(u, v), u and v in 0..1, into 2 * nu * nv triangles."""
    u, v = np.meshgrid(np.linspace(0, 1, nu + 1), np.linspace(0, 1, nv + 1))
    p, pu, pv = (np.stack(at(u + a, v + b), -1) for a, b in ((0, 0), (1e-5, 0), (0, 1e-5)))
    rows = np.concatenate([p, unit(np.cross(pu - p, pv - p)), np.stack([u, v], -1)], -1)
    first = (np.arange(nv)[:, None] * (nu + 1) + np.arange(nu)).reshape(-1, 1)
    indices = first + np.array([0, 1, nu + 2, 0, nu + 2, nu + 1])
    return Mesh(rows.reshape(-1, 8).astype("f4"), indices.ravel().astype("u4"))


def torus(nu: int, nv: int, ripple: float = 0) -> Mesh:
    def at(u: Array, v: Array) -> list[Array]:
        a, b = 2 * np.pi * u, 2 * np.pi * v
        tube = 0.4 + ripple * np.sin(24 * a) * np.sin(12 * b)
        ring = 1 + tube * np.cos(b)
        return [ring * np.cos(a), tube * np.sin(b), -ring * np.sin(a)]

    return surface(nu, nv, at)


def screen() -> Mesh:
    return surface(1, 1, lambda u, v: [2 * u - 1, 2 * v - 1, 0 * u])


def pattern(size: int, phase: float) -> Array:
    x, y = np.meshgrid(*[np.arange(size) * 2 * np.pi / size] * 2)
    check = np.sign(np.sin(8 * x + 0.01) * np.sin(8 * y + 0.01))
    waves = [np.sin((3 + c) * x + phase * (c + 1)) * np.cos((5 - c) * y) for c in range(4)]
    return np.asarray((np.stack(waves, -1) * 0.3 + check[..., None] * 0.15 + 0.5) * 255, "u1")


INPUTS = "#version 330\nin vec3 position; in vec3 normal; in vec2 texcoord;\n"
SCREEN_VS = (
    INPUTS
    + """out vec2 uv;
void main() { uv = texcoord; gl_Position = vec4(position, 1); }"""
)
PLACED_VS = (
    INPUTS
    + """uniform mat4 camera; uniform vec4 place;
out vec3 world; out vec3 n; out vec2 uv;
void main() {
    world = position * place.w + place.xyz; n = normal; uv = texcoord;
    gl_Position = camera * vec4(world, 1);
}"""
)
PHONG_PS = """#version 330
uniform vec3 eye; uniform vec3 tint; in vec3 world; in vec3 n; out vec4 color;
void main() {
    vec3 N = normalize(n), L = normalize(vec3(0.4, 0.8, 0.45));
    vec3 H = normalize(L + normalize(eye - world));
    float shine = pow(max(dot(N, H), 0.0), 32.0);
    color = vec4(tint * (0.15 + 0.85 * max(dot(N, L), 0.0)) + 0.4 * shine, 1);
}"""


def fill() -> Workload:
    """Eight blended, bilinear, full-screen layers: sampling and output merge."""
    pixel = """#version 330
uniform sampler2D image; uniform vec4 turn; in vec2 uv; out vec4 color;
void main() { color = texture(image, vec2(dot(uv, turn.xy), dot(uv, turn.zw))); }"""
    quad, images = screen(), [Texture(pattern(1024, k)) for k in range(4)]
    turns = [(np.cos(0.2 * k), np.sin(0.2 * k)) for k in range(8)]
    draws = [
        Draw(quad, {"turn": (1.6 * c, -0.9 * s, 1.6 * s, 0.9 * c)}, {"image": images[k % 4]})
        for k, (c, s) in enumerate(turns)
    ]
    return Workload(HD, [Pass(SCREEN_VS, pixel, draws, depth=False, blend=True)])


def mesh() -> Workload:
    """One lit model of a million small triangles: vertex work and set-up."""
    eye = (0, 2.0, 2.6)
    shared = {"camera": perspective(45, 0.1, 20) @ look_at(eye, (0, -0.2, 0)), "eye": eye}
    draw = Draw(torus(1000, 500, 0.03), {"place": (0, 0, 0, 1), "tint": (0.8, 0.5, 0.3)})
    return Workload(HD, [Pass(PLACED_VS, PHONG_PS, [draw], shared)])


def draws() -> Workload:
    """10,000 draws of 32 triangles, new constants for each: per-draw cost."""
    eye, ring = (0, 45, 60), torus(4, 4)
    shared = {"camera": perspective(50, 1, 300) @ look_at(eye, (0, -8, 0)), "eye": eye}
    calls = [
        Draw(
            ring,
            {
                "place": (x - 49.5, np.sin(x * z * 0.01), z - 60.0, 0.33),
                "tint": (x / 99, 0.6, z / 99),
            },
        )
        for z in range(100)
        for x in range(100)
    ]
    return Workload(HD, [Pass(PLACED_VS, PHONG_PS, calls, shared)])


def scene(samples: int = 1) -> Workload:
    """A shadow pass, then 200,000 textured PBR triangles in no depth order."""
    pixel = """#version 330
uniform sampler2D albedo; uniform sampler2D finish; uniform sampler2DShadow shadow;
uniform mat4 light; uniform vec3 eye; uniform vec2 tiling;
in vec3 world; in vec3 n; in vec2 uv; out vec4 color;
void main() {
    vec3 base = pow(texture(albedo, uv * tiling).rgb, vec3(2.2));
    vec2 rm = texture(finish, uv * tiling).gb;
    vec3 N = normalize(n), V = normalize(eye - world);
    vec3 L = normalize(vec3(0.4, 0.8, 0.45)), H = normalize(L + V);
    float nl = max(dot(N, L), 0.0), nv = max(dot(N, V), 1e-3), nh = max(dot(N, H), 0.0);
    float a2 = pow(max(rm.x, 0.2), 4.0), d = nh * nh * (a2 - 1.0) + 1.0;
    float vis = 0.5 / (nl * sqrt(nv * nv * (1.0 - a2) + a2)
                     + nv * sqrt(nl * nl * (1.0 - a2) + a2));
    vec3 f0 = mix(vec3(0.04), base, rm.y);
    vec3 F = f0 + (1.0 - f0) * pow(1.0 - clamp(dot(V, H), 0.0, 1.0), 5.0);
    vec3 brdf = (1.0 - F) * (1.0 - rm.y) * base / 3.14159 + F * vis * a2 / (3.14159 * d * d);
    vec3 s = (light * vec4(world, 1)).xyz * 0.5 + 0.5;
    vec3 c = 0.2 * base + 6.0 * brdf * nl * texture(shadow, vec3(s.xy, s.z - 0.002));
    color = vec4(pow(c / (1.0 + c), vec3(1.0 / 2.2)), 1);
}"""
    eye, ring = (1, 4.5, 15), torus(40, 25)
    maps = [Texture(pattern(1024, k), mips=True) for k in range(5)]
    ground = surface(8, 8, lambda u, v: [80 * u - 40, 0 * u, 40 - 80 * v])
    calls = [
        Draw(
            ground,
            {"place": (0, 0, 0, 1), "tiling": (10, 10)},
            {"albedo": maps[0], "finish": maps[4]},
        )
    ]
    for i in range(100):
        z, x = divmod(i * 37 % 100, 10)
        place = (2.8 * x - 12.6, 0.6 + (i * 7 % 5) * 0.8, 2.8 * z - 15, 1.1)
        calls.append(
            Draw(
                ring, {"place": place, "tiling": (2, 1)}, {"albedo": maps[i % 4], "finish": maps[4]}
            )
        )
    light = np.diag([1 / 24, 1 / 24, -1 / 50, 1]) @ look_at((0.4, 0.8, 0.45), (0, 0, 0))
    camera = perspective(50, 0.5, 100) @ look_at(eye, (0, -1.5, 0))
    casters = [Draw(c.mesh, {"place": c.uniforms["place"]}) for c in calls[1:]]
    return Workload(
        HD,
        [
            Pass(
                PLACED_VS,
                "#version 330\nvoid main() {}",
                casters,
                {"camera": light},
                shadow_map=2048,
            ),
            Pass(PLACED_VS, pixel, calls, {"camera": camera, "light": light, "eye": eye}),
        ],
        samples,
    )


def msaa() -> Workload:
    """`scene` with four samples a pixel, resolved."""
    return scene(samples=4)


def volume() -> Workload:
    """Rays through a 256^3 texture and a transfer function, ending when opaque."""
    pixel = """#version 330
uniform sampler3D density; uniform sampler2D transfer; in vec2 uv; out vec4 color;
void main() {
    vec3 origin = vec3(1.25, 1.05, 1.6), w = normalize(0.5 - origin);
    vec3 u = normalize(cross(w, vec3(0, 1, 0))), v = cross(u, w);
    vec3 ray = normalize((uv.x - 0.5) * 1.6 * u + (uv.y - 0.5) * 0.9 * v + w);
    vec3 a = -origin / ray, b = (1.0 - origin) / ray, lo = min(a, b), hi = max(a, b);
    float far = min(hi.x, min(hi.y, hi.z));
    vec4 sum = vec4(0);
    for (float t = max(lo.x, max(lo.y, lo.z)); t < far && sum.a < 0.98; t += 1.0 / 256.0) {
        float d = textureLod(density, origin + t * ray, 0.0).r;
        vec4 s = textureLod(transfer, vec2(d, 0.5), 0.0);
        sum += (1.0 - sum.a) * s.a * vec4(s.rgb, 1);
    }
    color = vec4(sum.rgb, 1);
}"""
    z, y, x = np.meshgrid(*[np.linspace(-1, 1, 256, dtype="f4")] * 3, indexing="ij", sparse=True)
    gyroid = (
        np.sin(9 * x) * np.cos(9 * y)
        + np.sin(9 * y) * np.cos(9 * z)
        + np.sin(9 * z) * np.cos(9 * x)
    )
    density = np.clip(2.2 - 2.2 * (x * x + y * y + z * z), 0, 1) * (0.5 + gyroid / 3.01)
    d = np.linspace(0, 1, 256)
    ramp = np.stack([d, 0.3 + 0.6 * np.sin(6 * d) ** 2, 1 - d, np.clip(d - 0.55, 0, 1) * 0.5], -1)
    textures = {
        "density": Texture((density * 255).astype("u1"), repeat=False),
        "transfer": Texture((ramp[None] * 255).astype("u1"), repeat=False),
    }
    return Workload(HALF_HD, [Pass(SCREEN_VS, pixel, [Draw(screen(), {}, textures)], depth=False)])


def shade() -> Workload:
    """A distance-field ray march: arithmetic and divergent loops, no texture."""
    pixel = """#version 330
in vec2 uv; out vec4 color;
float field(vec3 p) {
    vec3 q = vec3(fract(p.x * 0.25) * 4.0 - 2.0, p.y - 0.2, fract(p.z * 0.25) * 4.0 - 2.0);
    float ring = length(vec2(length(q.xz) - 1.1, q.y)) - 0.3;
    float box = length(max(abs(q) - vec3(0.4, 0.9, 0.4), 0.0)) - 0.1;
    float h = clamp(0.5 + (box - ring), 0.0, 1.0);
    return min(mix(box, ring, h) - 0.5 * h * (1.0 - h), p.y + 0.8);
}
void main() {
    vec3 origin = vec3(0.3, 2.5, 0), ray = normalize(vec3((uv.x - 0.5) * 1.6, (uv.y - 0.5) * 0.9 - 0.35, 1));
    float t = 0.0;
    for (int i = 0; i < 96; i++) {
        float d = field(origin + t * ray);
        if (d < 0.002 || t > 40.0) break;
        t += d;
    }
    vec3 p = origin + t * ray; vec2 e = vec2(0.01, 0);
    vec3 n = normalize(vec3(field(p + e.xyy), field(p + e.yxy), field(p + e.yyx)) - field(p));
    float lit = max(dot(n, vec3(0.48, 0.8, -0.36)), 0.0) * max(1.0 - t / 40.0, 0.0);
    color = vec4(lit * vec3(0.9, 0.7, 0.5) + 0.05, 1);
}"""
    return Workload(HD, [Pass(SCREEN_VS, pixel, [Draw(screen())], depth=False)])


FLAT_VS = (
    INPUTS
    + """out vec2 uv; out vec3 n;
void main() { uv = texcoord; n = normal; gl_Position = vec4(position, 1); }"""
)


def quads(
    centres: Array,
    along: Array,
    across: Array,
    normals: Array,
    uv_scale: float = 1,
    uv_offset: Array | float = 0,
) -> Mesh:
    corners = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]], float)
    position = centres[:, None] + corners[:, :1] * along[:, None] + corners[:, 1:] * across[:, None]
    uv = np.broadcast_to((corners + 1) / 2, (len(centres), 4, 2)) * uv_scale + uv_offset
    rows = np.concatenate([position, np.repeat(normals[:, None], 4, 1), uv], -1)
    indices = np.arange(len(centres))[:, None] * 4 + np.array([0, 1, 2, 0, 2, 3])
    return Mesh(rows.reshape(-1, 8).astype("f4"), indices.ravel().astype("u4"))


def uniform(seed: int, shape: tuple[int, ...], low: float = 0, high: float = 1) -> Array:
    """SplitMix64 of a counter, which the Rust side repeats in a few lines."""
    z = (np.arange(np.prod(shape), dtype="u8") + np.uint64(seed << 32)) * np.uint64(
        0x9E3779B97F4A7C15
    )
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        z = (z ^ z >> np.uint64(shift)) * np.uint64(factor)
    values: Array = low + (high - low) * (z >> np.uint64(32)).reshape(shape) / 2**32
    return values


def normal(seed: int, shape: tuple[int, ...], deviation: float) -> Array:
    radius = np.sqrt(-2 * np.log(1 - uniform(seed, shape)))
    values: Array = deviation * radius * np.cos(2 * np.pi * uniform(seed + 1, shape))
    return values


def sprites(
    count: int,
    half_size: tuple[float, float],
    seed: int,
    uv_scale: float = 1,
    uv_offset: Array | float = 0,
) -> Mesh:
    """Upright quads all over the screen, each with a colour where its normal would be."""
    centres = np.c_[uniform(seed, (count, 2), -1, 1), np.zeros(count)]
    along = np.tile([half_size[0] / 960, 0, 0], (count, 1))
    across = np.tile([0, half_size[1] / 540, 0], (count, 1))
    return quads(centres, along, across, uniform(seed + 1, (count, 3), 0.3, 1), uv_scale, uv_offset)


def camera(eye: tuple[float, ...]) -> Array:
    matrix: Array = perspective(45, 0.1, 60) @ look_at(eye, (0, 0, 0))
    return matrix


def text() -> Workload:
    """40,000 blended glyph quads from an atlas, as a user interface draws."""
    pixel = """#version 330
uniform sampler2D atlas; in vec2 uv; in vec3 n; out vec4 color;
void main() { color = vec4(n, 1) * texture(atlas, uv); }"""
    cells = np.floor(uniform(5, (40000, 1, 2), 0, 32)) / 32
    draw = Draw(sprites(40000, (5, 7), 1, 1 / 40, cells), {}, {"atlas": Texture(pattern(512, 1))})
    return Workload(HD, [Pass(FLAT_VS, pixel, [draw], depth=False, blend=True)])


def smoke() -> Workload:
    """3,000 soft blended particles of 96 pixels, with no texture."""
    pixel = """#version 330
in vec2 uv; in vec3 n; out vec4 color;
void main() { vec2 d = uv * 2.0 - 1.0; color = vec4(n, 0.5 * max(1.0 - dot(d, d), 0.0)); }"""
    draw = Draw(sprites(3000, (48, 48), 3))
    return Workload(HD, [Pass(FLAT_VS, pixel, [draw], depth=False, blend=True)])


def foliage() -> Workload:
    """8,000 alpha-tested, mipmapped leaves in depth."""
    pixel = """#version 330
uniform sampler2D leaf; in vec3 world; in vec3 n; in vec2 uv; out vec4 color;
void main() {
    vec4 t = texture(leaf, uv);
    if (t.a < 0.5) discard;
    color = vec4(t.rgb * (0.4 + 0.6 * abs(n.y)), 1);
}"""
    shape = (8000, 3)
    along = np.array([0.22, 0, 0]) + normal(6, shape, 0.05)
    across = np.array([0, 0.22, 0]) + normal(8, shape, 0.05)
    centres = uniform(10, shape, -1, 1) * (7, 4, 3)
    leaves = quads(centres, along, across, uniform(11, shape, -1, 1), 0.15)
    draw = Draw(leaves, {"place": (0, 0, 0, 1)}, {"leaf": Texture(pattern(1024, 2), mips=True)})
    return Workload(HD, [Pass(PLACED_VS, pixel, [draw], {"camera": camera((0, 0, 11))})])


def blur() -> Workload:
    """A 13-tap filter over the whole screen, as post-processing is."""
    pixel = """#version 330
uniform sampler2D image; in vec2 uv; out vec4 color;
void main() {
    vec3 sum = vec3(0);
    for (int i = -6; i <= 6; i++)
        sum += texture(image, uv + vec2(0.0007, 0.0003) * float(i)).rgb * (7.0 - abs(float(i)));
    color = vec4(sum / 49.0, 1);
}"""
    draw = Draw(screen(), {}, {"image": Texture(pattern(2048, 3), repeat=False)})
    return Workload(HD, [Pass(SCREEN_VS, pixel, [draw], depth=False)])


def slivers() -> Workload:
    """60,000 long, thin, slanted triangles, as CAD programs export cylinders."""

    def tube(u: Array, v: Array) -> list[Array]:
        x, y, z = 0.25 * np.cos(2 * np.pi * u), 5 * v - 2.5, -0.25 * np.sin(2 * np.pi * u)
        return [0.8 * x + 0.6 * y, 0.8 * y - 0.6 * x, z]

    eye, rod = (0, 0.5, 7), surface(1000, 1, tube)
    calls = [
        Draw(rod, {"place": (i % 10 - 4.5, 0, -(i // 10), 1), "tint": (0.4, 0.5 + i / 60, 0.7)})
        for i in range(30)
    ]
    return Workload(HD, [Pass(PLACED_VS, PHONG_PS, calls, {"camera": camera(eye), "eye": eye})])


def model(folder: Path) -> Workload:
    """A real model as import_model.py wrote it: lit, and textured if it has a texture."""
    pixel = """#version 330
uniform sampler2D albedo; uniform vec3 eye; in vec3 world; in vec3 n; in vec2 uv; out vec4 color;
void main() {
    vec3 N = normalize(n), L = normalize(vec3(0.4, 0.8, 0.45));
    vec3 H = normalize(L + normalize(eye - world));
    float shine = pow(max(dot(N, H), 0.0), 32.0);
    color = vec4(texture(albedo, uv).rgb * (0.15 + 0.85 * max(dot(N, L), 0.0)) + 0.4 * shine, 1);
}"""
    vertices = np.fromfile(folder / "vertices.f32", "<f4").reshape(-1, 8)
    draw = Draw(Mesh(vertices, np.fromfile(folder / "indices.u32", "<u4")), {"place": (0, 0, 0, 1)})
    if (folder / "texture.png").exists():
        texels = np.asarray(Image.open(folder / "texture.png").convert("RGBA"))
        draw.textures["albedo"] = Texture(texels, mips=True)
    else:
        pixel, draw.uniforms["tint"] = PHONG_PS, (0.8, 0.5, 0.3)
    eye = (1.0, 0.8, 1.6)
    return Workload(HD, [Pass(PLACED_VS, pixel, [draw], {"camera": camera(eye), "eye": eye})])


MAKERS = (fill, mesh, draws, scene, msaa, volume, shade, text, smoke, foliage, blur, slivers)
ALL = {make.__name__: make for make in MAKERS}


def named(name: str) -> Workload:
    """A name that is none of ALL is the folder of a model."""
    return ALL[name]() if name in ALL else model(Path(name))
