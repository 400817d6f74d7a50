//! Wavefront OBJ: polygons, lines and points, grouped into one mesh per material.

use std::{borrow::Cow, collections::BTreeMap};

use farpixel_picture::color;
use glam::{DVec3, Vec2, Vec3, Vec4};
use rustc_hash::FxHashMap;

use super::{mtl::Library, polygon::Triangulator};
use crate::{
    Source,
    budget::{self, Loan, PaidGrowth},
    error::{ReadError, Result, Warnings, damaged},
    limits,
    model::{Material, Mesh, MeshTopology, ModelParts, add_normal, face_normal},
    text::{keyword, number, numbers, quote, whole_number},
};

const ABSENT: u32 = u32::MAX;
/// An entry in a tree: an error with its words, or a group.
const ENTRY_BYTES: usize = 640;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct ObjCorner {
    position: u32,
    uv: u32,
    normal: u32,
}

/// A corner with its normal, or with zero.
type ObjVertex = (ObjCorner, Vec3);

/// A polygon, a line strip or a run of points.
struct ObjElement {
    corners: std::ops::Range<usize>,
    /// Zero where smoothing is off.
    smoothing_group: u32,
    line: u32,
}

#[derive(Default)]
struct ObjParser {
    positions: Vec<DVec3>,
    /// As written, and only as far as the last vertex that has one.
    colors: Vec<Option<Vec3>>,
    uvs: Vec<Vec2>,
    normals: Vec<Vec3>,
    /// Vertices that could not be parsed, which only matters if something uses them.
    unreadable: BTreeMap<u32, ReadError>,
    corners: Vec<ObjCorner>,
    /// By the name of their material.
    groups: BTreeMap<(String, MeshTopology), Vec<ObjElement>>,
    libraries: Vec<String>,
    material: String,
    smoothing_group: u32,
    has_free_form: bool,
}

pub(super) fn read(text: &str, source: &dyn Source, warnings: &mut Warnings) -> Result<ModelParts> {
    let mut parser = ObjParser::default();
    let (mut lines, mut copies) = (text.lines().zip(1..), Loan::default());
    while let Some((line, number)) = lines.next() {
        budget::check_in_round(number as usize)?;
        // Joined to others, in lower case, or as the name of a material.
        copies.cover(6 * line.len())?;
        let mut line = Cow::Borrowed(line.trim_ascii_end());
        while line.ends_with('\\') && !line.starts_with('#') {
            let next = lines.next().map_or("", |(next, _)| next.trim_ascii_end());
            copies.cover(6 * (line.len() + next.len()))?;
            let joined = line.to_mut();
            joined.pop();
            joined.push(' ');
            joined.push_str(next);
        }
        parser.statement(&line, number).map_err(|e| e.within(format_args!("line {number}")))?;
    }
    limits::VERTICES.check(parser.positions.len() as u64)?;
    if parser.has_free_form {
        warnings.add("free-form curves and surfaces are left out");
    }
    parser.build(source, warnings)
}

impl ObjParser {
    fn statement(&mut self, line: &str, line_number: u32) -> Result<()> {
        let (name, rest) = keyword(line);
        let mut words = rest.split_ascii_whitespace().take_while(|word| !word.starts_with('#'));
        let lower;
        let name = if name.bytes().any(|byte| byte.is_ascii_uppercase()) {
            lower = name.to_ascii_lowercase();
            &lower
        } else {
            name
        };
        match name {
            "v" => {
                let position = numbers(&mut words).or_else(|error| {
                    budget::keep(ENTRY_BYTES)?;
                    let error = error.within(format_args!("line {line_number}"));
                    self.unreadable.insert(self.positions.len() as u32, error);
                    Ok::<_, ReadError>([f64::NAN; 3])
                })?;
                if let Some(red) = words.next()
                    && let (Ok(red), Ok([green, blue])) = (number(red), numbers(&mut words))
                {
                    self.colors.make_room(self.positions.len() + 1 - self.colors.len())?;
                    self.colors.resize(self.positions.len(), None);
                    self.colors.push(Some(DVec3::new(red, green, blue).as_vec3()));
                }
                self.positions.try_push(position.into())?;
            }
            "vt" => {
                let [u] = numbers(&mut words)?;
                let v = words.next().map_or(Ok(0.0), number)?;
                self.uvs.try_push(Vec2::new(u as f32, 1.0 - v as f32))?;
            }
            "vn" => self.normals.try_push(DVec3::from(numbers(&mut words)?).as_vec3())?,
            "f" | "fo" => self.element(MeshTopology::Triangles, words, line_number)?,
            "l" => self.element(MeshTopology::Lines, words, line_number)?,
            "p" => self.element(MeshTopology::Points, words, line_number)?,
            "s" => {
                let group = words.next().unwrap_or_default();
                self.smoothing_group = group.parse().unwrap_or(u32::from(group == "on"));
            }
            "usemtl" => self.material = Library::name(rest),
            "mtllib" if !self.libraries.iter().any(|known| known == rest) => {
                budget::keep(rest.len())?;
                self.libraries.push(rest.into());
                limits::MATERIAL_LIBRARIES.check(self.libraries.len() as u64)?;
            }
            "curv" | "surf" => self.has_free_form = true,
            _ => {}
        }
        Ok(())
    }

    fn element<'w>(
        &mut self,
        topology: MeshTopology,
        words: impl Iterator<Item = &'w str>,
        line: u32,
    ) -> Result<()> {
        let start = self.corners.len();
        for word in words {
            let mut parts = word.split('/');
            let corner = ObjCorner {
                position: index(parts.next(), self.positions.len())?,
                uv: index(parts.next(), self.uvs.len())?,
                normal: index(parts.next(), self.normals.len())?,
            };
            if corner.position == ABSENT {
                return Err(damaged!("{} names no vertex: they count from 1", quote(word)));
            }
            self.corners.try_push(corner)?;
        }
        let topology = match self.corners.len() - start {
            0 => return Err(damaged!("a face, line or point has no vertices")),
            1 => MeshTopology::Points,
            2 => topology.max(MeshTopology::Lines),
            _ => topology,
        };
        let corners = start..self.corners.len();
        let element = ObjElement { corners, smoothing_group: self.smoothing_group, line };
        // Looked up by reference first, since this runs for every face.
        let key = (std::mem::take(&mut self.material), topology);
        match self.groups.get_mut(&key) {
            Some(elements) => elements.try_push(element)?,
            None => {
                budget::keep(ENTRY_BYTES + key.0.len())?;
                self.groups.insert(key.clone(), vec![element]);
            }
        }
        self.material = key.0;
        Ok(())
    }

    fn build(mut self, source: &dyn Source, warnings: &mut Warnings) -> Result<ModelParts> {
        if self.groups.is_empty() {
            budget::keep(self.positions.len() * size_of::<ObjCorner>())?;
            self.add_point_cloud();
        }
        self.check_references(warnings)?;
        budget::keep(
            self.positions.len() * size_of::<Vec3>() * (2 - usize::from(self.colors.is_empty())),
        )?;
        let colors = self.linear_colors();
        let smooth = self.smooth_normals()?;
        // One origin for all, or the meshes would round their shared corners differently.
        let mut whole = Mesh::default();
        whole.set_positions(self.positions.iter().copied());

        let mut model = ModelParts::default();
        let mut library = Library::read(&self.libraries, source, warnings);
        for ((name, topology), elements) in &self.groups {
            let make = || self.mesh(*topology, elements, &whole, &colors, &smooth);
            let mut mesh = budget::keeping_only(|mesh: &Mesh| Some(mesh.byte_size()), make)?;
            let material = library.material(name, warnings);
            mesh.material =
                model.add_material(material.unwrap_or(Material::fallback(!colors.is_empty())))?;
            model.push(mesh)?;
        }
        library.finish(&mut model, warnings)?;
        Ok(model)
    }

    /// The mesh of one group. `whole` has all the file's positions.
    fn mesh(
        &self,
        topology: MeshTopology,
        elements: &[ObjElement],
        whole: &Mesh,
        colors: &[Vec3],
        smooth: &FxHashMap<(u32, u32), Vec3>,
    ) -> Result<Mesh> {
        let (vertices, indices) = self.index_group(topology, elements, smooth)?;
        budget::keep(vertices.len() * size_of::<(Vec3, Vec3, Vec2, Vec4)>())?;
        let mut mesh = Mesh { topology, indices, origin: whole.origin, ..Mesh::default() };
        let corners = || vertices.iter().map(|(corner, _)| corner);
        mesh.positions = corners().map(|c| whole.positions[c.position as usize]).collect();
        if vertices.iter().any(|(_, normal)| *normal != Vec3::ZERO) {
            mesh.normals = vertices.iter().map(|(_, normal)| *normal).collect();
        }
        if corners().any(|corner| corner.uv != ABSENT) {
            let uv = |c: &ObjCorner| self.uvs.get(c.uv as usize).copied().unwrap_or_default();
            mesh.uvs[0] = corners().map(uv).collect();
        }
        if !colors.is_empty() {
            mesh.colors = corners().map(|c| colors[c.position as usize].extend(1.0)).collect();
        }
        Ok(mesh)
    }

    /// A file of nothing but vertices is a point cloud.
    fn add_point_cloud(&mut self) {
        let paired = self.normals.len() == self.positions.len();
        let corner =
            |i| ObjCorner { position: i, uv: ABSENT, normal: if paired { i } else { ABSENT } };
        self.corners = (0..self.positions.len() as u32).map(corner).collect();
        let all = ObjElement { corners: 0..self.corners.len(), smoothing_group: 0, line: 1 };
        self.groups.insert((self.material.clone(), MeshTopology::Points), vec![all]);
    }

    fn check_references(&mut self, warnings: &mut Warnings) -> Result<()> {
        let count = self.positions.len();
        let mut dangling = None;
        for (index, element) in self.groups.values().flatten().enumerate() {
            budget::check_in_round(index)?;
            for corner in &self.corners[element.corners.clone()] {
                if corner.position as usize >= count {
                    let (line, vertex) = (element.line, corner.position + 1);
                    return Err(damaged!("line {line}: there is no vertex {vertex}, only {count}"));
                }
                if let Some(error) = self.unreadable.remove(&corner.position) {
                    return Err(error);
                }
                let beyond = |index: u32, count: usize| index != ABSENT && index as usize >= count;
                if beyond(corner.uv, self.uvs.len()) || beyond(corner.normal, self.normals.len()) {
                    dangling.get_or_insert(element.line);
                }
            }
        }
        if let Some(line) = dangling {
            warnings.add(format!("line {line}: a face names a missing `vt` or `vn`"));
        }
        if let Some(error) = self.unreadable.values().next() {
            warnings.add(format!("{error}, in a vertex that nothing uses"));
        }
        Ok(())
    }

    /// A colour for every vertex, or none. Files write them as 0..1 or as 0..255.
    fn linear_colors(&self) -> Vec<Vec3> {
        if self.colors.is_empty() {
            return Vec::new();
        }
        let bytes = self.colors.iter().flatten().any(|color| color.max_element() > 1.5);
        let scale = if bytes { 255.0 } else { 1.0 };
        let written = |index: usize| self.colors.get(index).copied().flatten();
        let linear = |color: Vec3| (color / scale).map(color::to_linear);
        (0..self.positions.len()).map(|index| written(index).map_or(Vec3::ONE, linear)).collect()
    }

    fn face_normal(&self, corners: &[ObjCorner]) -> Vec3 {
        let at = |i: usize| self.positions[corners[i].position as usize];
        let fan = (2..corners.len()).map(|i| (at(i - 1) - at(0)).cross(at(i) - at(0)));
        match corners.len() {
            3 => face_normal([at(0), at(1), at(2)]),
            _ => fan.sum::<DVec3>().normalize_or_zero().as_vec3(),
        }
    }

    /// Normals by vertex and smoothing group, for faces that bring none.
    fn smooth_normals(&self) -> Result<FxHashMap<(u32, u32), Vec3>> {
        let mut sums = FxHashMap::default();
        let faces =
            self.groups.iter().filter(|((_, topology), _)| *topology == MeshTopology::Triangles);
        let smooth = faces.flat_map(|(_, faces)| faces).filter(|face| face.smoothing_group != 0);
        for (index, face) in smooth.enumerate() {
            budget::check_in_round(index)?;
            let corners = &self.corners[face.corners.clone()];
            if corners.iter().any(|corner| corner.normal as usize >= self.normals.len()) {
                let normal = self.face_normal(corners);
                for corner in corners {
                    budget::make_room_in(&mut sums)?;
                    add_normal(
                        sums.entry((corner.position, face.smoothing_group)).or_default(),
                        normal,
                    );
                }
            }
        }
        Ok(sums)
    }

    /// The distinct vertices of a group, and indices into them.
    fn index_group(
        &self,
        topology: MeshTopology,
        elements: &[ObjElement],
        smooth: &FxHashMap<(u32, u32), Vec3>,
    ) -> Result<(Vec<ObjVertex>, Vec<u32>)> {
        let has_normals = |element: &ObjElement| {
            let first = self.corners[element.corners.clone()].first();
            element.smoothing_group != 0
                || first.is_some_and(|corner| (corner.normal as usize) < self.normals.len())
        };
        // Where some faces have normals, the flat ones need theirs spelled out.
        let spell_flat = topology == MeshTopology::Triangles && elements.iter().any(has_normals);
        let (mut vertices, mut indices, mut polygon) = (Vec::new(), Vec::new(), Vec::new());
        let mut known = FxHashMap::default();
        let mut triangulator = Triangulator::default();
        for (index, element) in elements.iter().enumerate() {
            budget::check_in_round(index)?;
            let corners = &self.corners[element.corners.clone()];
            let mut flat = None;
            polygon.clear();
            polygon.make_room(corners.len())?;
            vertices.make_room(corners.len())?;
            for corner in corners {
                let normal = (self.normals.get(corner.normal as usize))
                    .or_else(|| smooth.get(&(corner.position, element.smoothing_group)))
                    .copied()
                    .unwrap_or_else(|| match spell_flat {
                        true => *flat.get_or_insert_with(|| self.face_normal(corners)),
                        false => Vec3::ZERO,
                    })
                    .normalize_or_zero();
                let key = (corner.position, corner.uv, normal.to_array().map(f32::to_bits));
                budget::make_room_in(&mut known)?;
                polygon.push(*known.entry(key).or_insert_with(|| {
                    vertices.push((*corner, normal));
                    vertices.len() as u32 - 1
                }));
            }
            indices.make_room(corners.len() * topology.corners())?;
            match topology {
                MeshTopology::Triangles => {
                    let at = |i: usize| self.positions[corners[i].position as usize];
                    let triangles = triangulator.split(corners.len(), at)?;
                    indices.extend(triangles.iter().map(|&corner| polygon[corner as usize]));
                }
                MeshTopology::Lines => indices.extend(polygon.windows(2).flatten()),
                MeshTopology::Points => indices.extend(&polygon),
            }
        }
        Ok((vertices, indices))
    }
}

/// Makes an index count from 0. A negative one counts back from the `seen` items so far.
fn index(word: Option<&str>, seen: usize) -> Result<u32> {
    let Some(word) = word.filter(|word| !word.is_empty()) else { return Ok(ABSENT) };
    match i64::from(whole_number::<i32>(word)?) {
        0 => Ok(ABSENT),
        forward @ 1.. => Ok(forward as u32 - 1),
        back => u32::try_from(seen as i64 + back)
            .map_err(|_| damaged!("index {back} reaches back past the first of {seen}")),
    }
}
