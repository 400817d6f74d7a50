//! PLY, as text and in both byte orders: polygons, triangle strips, edges or bare points.

use std::str::SplitAsciiWhitespace;

use bytes::Bytes;
use farpixel_picture::color;
use glam::{DVec2, DVec3, DVec4, Vec2, Vec3, Vec4};

use super::{polygon::Triangulator, texture::Textures};
use crate::{
    Source,
    budget::{self, PaidGrowth},
    error::{Result, Warnings, damaged},
    limits,
    model::{Map, MapSlot, Material, Mesh, MeshTopology, ModelParts},
    scalar::{Endian, NumberType},
    text::{HeaderLines, keyword, narrow, number, paid_text, quote, whole_number},
};

struct Property {
    name: String,
    scalar: NumberType,
    /// The type of the count, if this is a list.
    list: Option<NumberType>,
}

struct PlyElement {
    name: String,
    count: u64,
    properties: Vec<Property>,
}

#[derive(Default)]
struct PlyHeader {
    /// `None` for text.
    endian: Option<Endian>,
    elements: Vec<PlyElement>,
    texture: Option<String>,
}

impl PlyHeader {
    fn parse(lines: &mut HeaderLines) -> Result<Self> {
        let mut header = Self::default();
        for (line, number) in lines.zip(1..) {
            if line.eq_ignore_ascii_case("end_header") {
                return Ok(header);
            }
            header.statement(&line).map_err(|error| error.within(format_args!("line {number}")))?;
        }
        Err(damaged!("the header has no end_header"))
    }

    fn statement(&mut self, line: &str) -> Result<()> {
        let scalar =
            |name: &str| NumberType::named(name).ok_or(damaged!("unknown type {}", quote(name)));
        let lower = line.to_ascii_lowercase();
        let (name, scalar, list) = match lower.split_ascii_whitespace().collect::<Vec<_>>()[..] {
            ["property", "list", count, item, name, ..] => {
                (name, scalar(item)?, Some(scalar(count)?))
            }
            ["property", kind, name, ..] => (name, scalar(kind)?, None),
            ["element", name, count, ..] => {
                let (name, count) = (name.into(), whole_number(count)?);
                self.elements.push(PlyElement { name, count, properties: Vec::new() });
                return Ok(());
            }
            ["format", format, ..] => {
                self.endian = match format {
                    "ascii" => None,
                    "binary_little_endian" => Some(Endian::Little),
                    "binary_big_endian" => Some(Endian::Big),
                    _ => return Err(damaged!("unknown format {}", quote(format))),
                };
                return Ok(());
            }
            ["comment", "texturefile", ..] => {
                self.texture.get_or_insert(keyword(keyword(line).1).1.into());
                return Ok(());
            }
            ["property" | "element", ..] => return Err(damaged!("{} is incomplete", quote(line))),
            // Comments, which some writers leave unmarked.
            _ => return Ok(()),
        };
        let element =
            self.elements.last_mut().ok_or(damaged!("a property precedes any element"))?;
        element.properties.push(Property { name: name.into(), scalar, list });
        Ok(())
    }
}

enum PlyBody<'a> {
    Text(SplitAsciiWhitespace<'a>),
    Binary(&'a [u8], Endian),
}

impl PlyBody<'_> {
    #[inline]
    fn next(&mut self, scalar: NumberType) -> Result<f64> {
        let ended = || damaged!("the file ends early");
        match self {
            Self::Text(words) => number(words.next().ok_or_else(ended)?),
            Self::Binary(rest, endian) => {
                Ok(scalar.read(rest.split_off(..scalar.size()).ok_or_else(ended)?, *endian))
            }
        }
    }
}

/// One element's values, by property.
struct PlyRow {
    scalars: Vec<f64>,
    lists: Vec<Vec<f64>>,
}

impl PlyElement {
    fn find(&self, names: &[&str], list: bool) -> Option<usize> {
        let is = |p: &Property| names.contains(&p.name.as_str()) && p.list.is_some() == list;
        self.properties.iter().position(is)
    }

    /// The columns of the first of these sets of names that is complete.
    fn columns<const N: usize>(&self, sets: &[[&str; N]]) -> Option<[usize; N]> {
        sets.iter().find_map(|names| {
            let found = names.map(|name| self.find(&[name], false));
            found.iter().all(Option::is_some).then(|| found.map(Option::unwrap_or_default))
        })
    }

    fn color_columns(&self) -> Option<[usize; 3]> {
        let diffuse = ["diffuse_red", "diffuse_green", "diffuse_blue"];
        self.columns(&[["red", "green", "blue"], ["r", "g", "b"], diffuse])
    }

    /// Converts the colours that were read from `columns` to linear ones.
    fn linear(&self, columns: Option<[usize; 3]>, colors: &mut [Vec4]) {
        let Some([red, ..]) = columns else { return };
        let scale = match self.properties[red].scalar {
            NumberType::U16 if colors.iter().any(|color| color.max_element() > 255.0) => 65535.0,
            NumberType::F32 | NumberType::F64 if colors.iter().all(|c| c.max_element() <= 1.5) => {
                1.0
            }
            _ => 255.0,
        };
        for rgb in colors {
            let encoded = (rgb.truncate() / scale).to_array();
            *rgb = color::bytes_to_linear(encoded.map(color::to_byte)).extend(1.0);
        }
    }

    fn rows(&self, body: &mut PlyBody, mut visit: impl FnMut(&PlyRow) -> Result<()>) -> Result<()> {
        let width = self.properties.len();
        let mut row = PlyRow { scalars: vec![0.0; width], lists: vec![Vec::new(); width] };
        let mut read_row = || {
            for (column, property) in self.properties.iter().enumerate() {
                let Some(count) = property.list else {
                    row.scalars[column] = body.next(property.scalar)?;
                    continue;
                };
                row.lists[column].clear();
                for _ in 0..body.next(count)? as u64 {
                    row.lists[column].try_push(body.next(property.scalar)?)?;
                }
            }
            visit(&row)
        };
        for index in 0..if width == 0 { 0 } else { self.count } {
            budget::check_in_round(index as usize)?;
            let place = format_args!("{} {} of {}", self.name, index + 1, self.count);
            read_row().map_err(|error| error.within(place))?;
        }
        Ok(())
    }
}

/// Polygons, kept whole until the vertices are known: either may come first.
#[derive(Default)]
struct Faces {
    corners: Vec<u32>,
    sizes: Vec<u32>,
    colors: Vec<Vec4>,
    corner_uvs: Vec<Vec2>,
    edges: Vec<u32>,
}

pub(super) fn read(
    bytes: Bytes,
    source: &dyn Source,
    warnings: &mut Warnings,
) -> Result<ModelParts> {
    let bytes = narrow(bytes)?;
    let mut lines = HeaderLines::new(&bytes);
    let mut header = PlyHeader::parse(&mut lines)?;
    let text = paid_text(if header.endian.is_none() { lines.rest } else { &[] })?;
    let mut body = match header.endian {
        Some(endian) => PlyBody::Binary(lines.rest, endian),
        None => PlyBody::Text(text.split_ascii_whitespace()),
    };

    let (mut mesh, mut faces) = (Mesh::default(), Faces::default());
    for element in &mut header.elements {
        if element.name == "vertex" && header.endian.is_none() {
            drop_unwritten_lists(element, &text, warnings);
        }
        let least_size =
            |p: &Property| header.endian.map_or(1, |_| p.list.unwrap_or(p.scalar).size());
        let row_bytes: usize = element.properties.iter().map(least_size).sum();
        if element.count.saturating_mul(row_bytes as u64) > lines.rest.len() as u64 {
            let (count, name) = (element.count, quote(&element.name));
            return Err(damaged!(
                "the header promises {count} of {name}, more than the file holds"
            ));
        }
        match element.name.as_str() {
            "vertex" => {
                let bytes = |mesh: &Mesh| Some(mesh.byte_size());
                mesh = budget::keeping_only(bytes, || read_vertices(element, &mut body))?;
            }
            "face" | "tristrips" => read_faces(element, &mut body, &mut faces)?,
            "edge" => {
                let ends = element.columns(&[["vertex1", "vertex2"]]);
                element.rows(&mut body, |row| {
                    let mut ends = ends.iter().flatten();
                    ends.try_for_each(|&end| faces.edges.try_push(vertex_index(row.scalars[end])?))
                })?;
            }
            _ => element.rows(&mut body, |_| Ok(()))?,
        }
    }
    let mut mesh = connect(mesh, faces)?;

    let (mut model, mut textures) = (ModelParts::default(), Textures::default());
    let named = header.texture.filter(|_| !mesh.uvs[0].is_empty());
    let image = named.and_then(|named| textures.add_file(source, "", &named, warnings));
    let mut material = Material::fallback(image.is_some() || !mesh.colors.is_empty());
    material.maps[MapSlot::BaseColor as usize] = image.map(|image| Map { image, ..Map::default() });
    mesh.material = model.add_material(material)?;
    model.push(mesh)?;
    textures.decode_into(&mut model, warnings)?;
    Ok(model)
}

/// Deleting the `element face` line by hand leaves its list among the vertex's properties.
fn drop_unwritten_lists(vertex: &mut PlyElement, text: &str, warnings: &mut Warnings) {
    let written = text.lines().next().map_or(0, |line| line.split_ascii_whitespace().count());
    if written > 0 && vertex.properties.get(written).is_some_and(|next| next.list.is_some()) {
        warnings.add("the header declares a list that the vertices do not have");
        vertex.properties.truncate(written);
    }
}

fn vertex_index(value: f64) -> Result<u32> {
    let index = value as u32;
    if f64::from(index) == value { Ok(index) } else { Err(damaged!("{value} is not an index")) }
}

fn read_vertices(element: &PlyElement, body: &mut PlyBody) -> Result<Mesh> {
    let position = element.columns(&[["x", "y", "z"]]);
    let position = position.ok_or(damaged!("its vertices have no x, y and z"))?;
    let normal = element.columns(&[["nx", "ny", "nz"], ["normal_x", "normal_y", "normal_z"]]);
    let texture = [["texture_u", "texture_v"], ["texture_s", "texture_t"]];
    let uv = element.columns(&[["s", "t"], ["u", "v"], texture[0], texture[1]]);
    let color = element.color_columns();

    let mut mesh = Mesh::default();
    let count = limits::VERTICES.check(element.count)?;
    let mut positions = budget::reserve(count)?;
    mesh.normals.make_room(normal.map_or(0, |_| count))?;
    mesh.colors.make_room(color.map_or(0, |_| count))?;
    mesh.uvs[0].make_room(uv.map_or(0, |_| count))?;
    budget::keep(count * size_of::<Vec3>())?;
    element.rows(body, |row| {
        let vector = |columns: [usize; 3]| DVec3::from(columns.map(|column| row.scalars[column]));
        positions.push(vector(position));
        mesh.normals.extend(normal.map(|columns| vector(columns).as_vec3()));
        mesh.colors.extend(color.map(|columns| vector(columns).as_vec3().extend(1.0)));
        mesh.uvs[0].extend(uv.map(|[u, v]| flip_v(row.scalars[u], row.scalars[v])));
        Ok(())
    })?;
    element.linear(color, &mut mesh.colors);
    mesh.set_positions(positions.iter().copied());
    Ok(mesh)
}

fn flip_v(u: f64, v: f64) -> Vec2 {
    DVec2::new(u, 1.0 - v).as_vec2()
}

fn read_faces(element: &PlyElement, body: &mut PlyBody, faces: &mut Faces) -> Result<()> {
    let Some(corners) = element.find(&["vertex_indices", "vertex_index"], true) else {
        return element.rows(body, |_| Err(damaged!("it has no list of vertex_indices")));
    };
    let (color, uvs) = (element.color_columns(), element.find(&["texcoord"], true));
    let strips = element.name == "tristrips";
    element.rows(body, |row| {
        let corners = &row.lists[corners];
        if strips {
            for triangle in corners.split(|&index| index < 0.0).flat_map(|strip| strip.windows(3)) {
                triangle.iter().try_for_each(|&i| faces.corners.try_push(vertex_index(i)?))?;
                faces.sizes.try_push(3)?;
            }
            return Ok(());
        }
        faces.corners.make_room(corners.len())?;
        corners.iter().try_for_each(|&i| vertex_index(i).map(|i| faces.corners.push(i)))?;
        faces.sizes.try_push(corners.len() as u32)?;
        let rgb =
            |[r, g, b]: [usize; 3]| DVec4::new(row.scalars[r], row.scalars[g], row.scalars[b], 1.0);
        if let Some(columns) = color {
            faces.colors.try_push(rgb(columns).as_vec4())?;
        }
        if let Some(uvs) = uvs {
            let lacking = faces.corners.len() - faces.corner_uvs.len();
            faces.corner_uvs.make_room(lacking.max(row.lists[uvs].len() / 2))?;
            faces
                .corner_uvs
                .extend(row.lists[uvs].as_chunks().0.iter().map(|&[u, v]| flip_v(u, v)));
            faces.corner_uvs.resize(faces.corners.len(), Vec2::ZERO);
        }
        Ok(())
    })?;
    element.linear(color, &mut faces.colors);
    Ok(())
}

/// Gives the vertices their indices: triangles, or else edges, or else every point.
fn connect(mut mesh: Mesh, mut faces: Faces) -> Result<Mesh> {
    let count = mesh.positions.len();
    if let Some(index) = faces.corners.iter().find(|&&index| index as usize >= count) {
        return Err(damaged!("a face names vertex {index}, but there are {count} vertices"));
    }
    if faces.sizes.iter().all(|&size| size < 3) {
        budget::keep(count * size_of::<u32>())?;
        (mesh.topology, mesh.indices) = match faces.edges.is_empty() {
            true => (MeshTopology::Points, (0..count as u32).collect()),
            false => (MeshTopology::Lines, faces.edges),
        };
        return Ok(mesh);
    }

    let face_colors = mesh.colors.is_empty() && faces.colors.len() == faces.sizes.len();
    let corner_uvs = faces.corner_uvs.len() == faces.corners.len();
    if face_colors || corner_uvs {
        // What belongs to a face or a corner needs a vertex for each corner.
        let vertex_bytes = mesh.byte_size() / count + 4 + usize::from(face_colors) * 32;
        budget::keep(faces.corners.len() * vertex_bytes)?;
        mesh.select_vertices(&faces.corners);
        faces.corners = (0..faces.corners.len() as u32).collect();
        if corner_uvs {
            mesh.uvs[0] = faces.corner_uvs;
        }
        if face_colors {
            let each = faces.colors.iter().zip(&faces.sizes);
            mesh.colors =
                each.flat_map(|(&rgb, &n)| std::iter::repeat_n(rgb, n as usize)).collect();
        }
    }
    let mut triangulator = Triangulator::default();
    let mut rest = &faces.corners[..];
    let triangles = faces.sizes.iter().map(|&size| (size as usize).saturating_sub(2));
    mesh.indices.make_room(3 * triangles.sum::<usize>())?;
    for (index, &size) in faces.sizes.iter().enumerate() {
        budget::check_in_round(index)?;
        let polygon;
        (polygon, rest) = rest.split_at(size as usize);
        let at = |corner: usize| mesh.positions[polygon[corner] as usize].as_dvec3();
        let triangles = triangulator.split(polygon.len(), at)?;
        mesh.indices.make_room(triangles.len())?;
        mesh.indices.extend(triangles.iter().map(|&corner| polygon[corner as usize]));
    }
    Ok(mesh)
}
