//! 3MF: a ZIP package of XML parts, whose build items place trees of components.

mod part;

use std::{
    collections::{BTreeMap, btree_map::Entry},
    io::Cursor,
};

use glam::{DAffine3, Vec3, Vec4};
use memchr::memmem;
use zip::ZipArchive;

use self::part::{
    PATH_COPIES, PackagePart, PartObject, PropertyGroup, Reference, Triangle, attributes, elements,
};
use super::{graph, texture::Textures};
use crate::{
    budget::{self, Loan, PaidGrowth},
    error::{ReadError, Result, Warnings, damaged},
    limits,
    model::{COMPACTING_BYTES, Instance, Map, MapSlot, Material, Mesh, ModelParts, compact},
    text::{paid_text, quote},
};

struct Package<'a> {
    archive: ZipArchive<Cursor<&'a [u8]>>,
    /// Entries by their normalized names.
    entries: BTreeMap<String, usize>,
    packed: u64,
    unpacked: u64,
}

/// Part names ignore case, and may be percent-encoded on either side of a reference.
fn normalize(path: &str) -> String {
    let path = quick_xml::escape::unescape(path).unwrap_or(path.into());
    let path = percent_encoding::percent_decode_str(&path).decode_utf8_lossy();
    path.replace('\\', "/").trim_start_matches('/').to_lowercase()
}

/// What the directory of a ZIP file takes, in the library's tables and in ours, and one decoder.
fn bytes_to_open(zip: &[u8]) -> usize {
    const LENGTHS: std::ops::Range<usize> = 28..34;
    let entry = |at: usize| {
        let lengths = zip[at..].get(LENGTHS).unwrap_or_default().as_chunks().0.iter();
        1024 + 16 * lengths.map(|&length| usize::from(u16::from_le_bytes(length))).sum::<usize>()
    };
    (256 << 10) + memmem::find_iter(zip, b"PK\x01\x02").map(entry).sum::<usize>()
}

impl<'a> Package<'a> {
    fn open(bytes: &'a [u8]) -> Result<Self> {
        budget::keep(bytes_to_open(bytes))?;
        let archive = ZipArchive::new(Cursor::new(bytes))
            .map_err(|error| damaged!("its ZIP container is damaged: {error}"))?;
        let name = |index| Some((normalize(&archive.name_for_index(index)?.ok()?), index));
        let entries = (0..archive.len()).filter_map(name).collect();
        Ok(Self { archive, entries, packed: bytes.len() as u64, unpacked: 0 })
    }

    fn read(&mut self, path: &str) -> Result<Vec<u8>> {
        let unreadable = |error: &dyn std::fmt::Display| damaged!("{}: {error}", quote(path));
        let &index = self.entries.get(path).ok_or_else(|| unreadable(&"the part is missing"))?;
        let entry = self.archive.by_index(index).map_err(|error| unreadable(&error))?;
        let size = entry.size();
        self.unpacked = self.unpacked.saturating_add(size);
        limits::check_expansion(self.packed, self.unpacked, 1 << 26, 100)?;
        let mut bytes = budget::reserve(limits::FILE_BYTES.check(size)? + 1)?;
        budget::read_into(&mut bytes, entry, size + 1)?.map_err(|error| unreadable(&error))?;
        if bytes.len() as u64 > size {
            return Err(unreadable(&"the part is longer than its stated size"));
        }
        Ok(bytes)
    }

    fn root_path(&mut self) -> Result<String> {
        let mut root = None;
        if self.entries.contains_key("_rels/.rels") {
            elements(&paid_text(&self.read("_rels/.rels")?)?, |_, tag| {
                if let [Some(kind), Some(target)] = attributes(tag, ["Type", "Target"])?
                    && kind.ends_with("/3dmodel")
                {
                    budget::keep(PATH_COPIES * target.len())?;
                    root.get_or_insert(normalize(&target));
                }
                Ok(())
            })?;
        }
        let any_model = || self.entries.keys().find(|name| name.ends_with(".model")).cloned();
        root.or_else(any_model).ok_or(ReadError::UnknownFormat)
    }

    /// The root part, and every part that it leads to.
    fn parts(&mut self, root: &str) -> Result<BTreeMap<String, PackagePart>> {
        let (mut parts, mut pending) = (BTreeMap::new(), vec![root.to_owned()]);
        while let Some(path) = pending.pop() {
            if let Entry::Vacant(entry) = parts.entry(path) {
                let part = PackagePart::parse(&paid_text(&self.read(entry.key())?)?);
                let part = part.map_err(|error| error.within(quote(entry.key())))?;
                let components = part.objects.values().flat_map(|object| &object.components);
                let paths = part.build.iter().chain(components).filter_map(|r| r.path.as_deref());
                pending.extend(paths.map(normalize));
                entry.insert(part);
            }
        }
        Ok(parts)
    }
}

pub(super) fn read(bytes: &[u8], warnings: &mut Warnings) -> Result<ModelParts> {
    let mut package = Package::open(bytes)?;
    let root = package.root_path()?;
    let parts = package.parts(&root)?;
    if parts.values().any(|part| part.has_lattice) {
        warnings.add("beam lattices are left out");
    }
    // Sorted by part and id, so that a reference is found by bisection.
    let objects: Vec<((&str, u32), &PartObject)> = (parts.iter())
        .flat_map(|(path, part)| {
            part.objects.iter().map(|(&id, object)| ((path.as_str(), id), object))
        })
        .collect();
    let resolve = |from: &str, references: &[Reference]| -> Result<Vec<(usize, DAffine3)>> {
        let find = |reference: &Reference| {
            let path = reference.path.as_deref().map_or_else(|| from.into(), normalize);
            let found =
                objects.binary_search_by_key(&(&path[..], reference.object), |entry| entry.0);
            let number = found.map_err(|_| damaged!("there is no object {}", reference.object))?;
            Ok((number, reference.transform))
        };
        references.iter().map(find).collect()
    };
    let components = objects.iter().map(|((path, _), object)| resolve(path, &object.components));
    let components = components.collect::<Result<Vec<_>>>()?;
    let children = |object: usize| components[object].iter().map(|&(child, _)| child);
    let order = graph::children_first(objects.len(), children)
        .map_err(|object| damaged!("object {} is a component of itself", objects[object].0.1))?;
    let mut pending = resolve(&root, &parts[&root].build)?;
    let roots: Vec<usize> = pending.iter().map(|&(object, _)| object).collect();
    limits::NODES.check(graph::visits(&order, &roots, children))?;

    let model =
        ModelParts { is_z_up: true, unit: parts[&root].unit.clone(), ..ModelParts::default() };
    let mut builder =
        ObjectWalk { package, model, textures: Textures::default(), images: BTreeMap::new() };
    let mut meshes = BTreeMap::new();
    pending.reverse();
    while let Some((number, transform)) = pending.pop() {
        let ((path, id), object) = objects[number];
        if let Entry::Vacant(entry) = meshes.entry(number) {
            let first = builder.model.meshes.len();
            let added = builder.add_meshes(&parts[path], object, warnings);
            added.map_err(|error| error.within(format_args!("object {id}")))?;
            entry.insert(first..builder.model.meshes.len());
        }
        let instances = &mut builder.model.instances;
        limits::INSTANCES.check((instances.len() + meshes[&number].len()) as u64)?;
        instances.make_room(meshes[&number].len())?;
        instances.extend(meshes[&number].clone().map(|mesh| Instance { mesh, transform }));
        budget::check()?;
        pending.make_room(components[number].len())?;
        pending
            .extend(components[number].iter().rev().map(|&(child, own)| (child, transform * own)));
    }
    builder.textures.decode_into(&mut builder.model, warnings)?;
    Ok(builder.model)
}

struct ObjectWalk<'a> {
    package: Package<'a>,
    model: ModelParts,
    textures: Textures,
    images: BTreeMap<String, Option<usize>>,
}

impl ObjectWalk<'_> {
    /// Adds a mesh for each property group that the object's triangles use.
    fn add_meshes(
        &mut self,
        part: &PackagePart,
        object: &PartObject,
        warnings: &mut Warnings,
    ) -> Result<()> {
        let mut by_group = BTreeMap::<_, Vec<&Triangle>>::new();
        let count = limits::VERTICES.check(object.vertices.len() as u64)?;
        let per_vertex = size_of::<Vec3>() + COMPACTING_BYTES;
        let mut lists = Loan::of(count * per_vertex + object.triangles.len() * 16)?;
        for (index, triangle) in object.triangles.iter().enumerate() {
            budget::check_in_round(index)?;
            if let Some(index) = triangle.corners.iter().find(|&&index| index as usize >= count) {
                return Err(damaged!("a triangle names vertex {index}, but there are {count}"));
            }
            let group = by_group.entry(triangle.properties.map(|(group, _)| group)).or_default();
            if group.is_empty() {
                lists.add(128)?;
            }
            group.push(triangle);
        }
        let mut whole = Mesh::default();
        whole.set_positions(object.vertices.iter().copied());
        for (group, triangles) in by_group {
            // Indices and positions, and perhaps colours, in lists that double.
            let making = Loan::of(triangles.len() * (84 + group.map_or(0, |_| 96)))?;
            let mut mesh = Mesh { origin: whole.origin, ..Mesh::default() };
            let properties = || triangles.iter().flat_map(|t| t.properties.unwrap_or_default().1);
            let mut material = Material::fallback(false);
            match group.and_then(|group| part.groups.get(&group)) {
                Some(PropertyGroup::Colors(colors)) => {
                    mesh.colors = pick(colors, properties())?;
                    material = Material::plain(Vec4::ONE);
                    if mesh.colors.iter().all(|&color| color == mesh.colors[0]) {
                        material = Material::plain(std::mem::take(&mut mesh.colors)[0]);
                    }
                }
                Some(PropertyGroup::Coordinates { texture, uvs }) => {
                    mesh.uvs[0] = pick(uvs, properties())?;
                    let image =
                        part.textures.get(texture).and_then(|path| self.image(path, warnings));
                    material = Material::fallback(image.is_some());
                    material.maps[MapSlot::BaseColor as usize] =
                        image.map(|image| Map { image, ..Map::default() });
                }
                None if group.is_some() => {
                    warnings.add("mixed and layered materials are drawn plain")
                }
                None => {}
            }
            mesh.indices = triangles.iter().flat_map(|triangle| triangle.corners).collect();
            let vertices = if mesh.colors.is_empty() && mesh.uvs[0].is_empty() {
                compact(&mut mesh.indices, count).unwrap_or_else(|| (0..count as u32).collect())
            } else {
                // What belongs to a corner needs a vertex for each corner.
                std::mem::replace(&mut mesh.indices, (0..3 * triangles.len() as u32).collect())
            };
            mesh.positions =
                vertices.iter().map(|&index| whole.positions[index as usize]).collect();
            drop((vertices, making));
            budget::keep(mesh.byte_size())?;
            mesh.material = self.model.add_material(material)?;
            self.model.meshes.try_push(mesh)?;
        }
        Ok(())
    }

    fn image(&mut self, path: &str, warnings: &mut Warnings) -> Option<usize> {
        *self.images.entry(normalize(path)).or_insert_with_key(|path| {
            let warn = |error: &_| warnings.add(format!("drawn without a texture: {error}"));
            let bytes = self.package.read(path).inspect_err(warn).ok()?;
            Some(self.textures.add(quote(path), bytes.into()))
        })
    }
}

fn pick<T: Copy>(values: &[T], indices: impl Iterator<Item = u32>) -> Result<Vec<T>> {
    let missing = |index| damaged!("there is no property {index}, only {}", values.len());
    indices.map(|index| values.get(index as usize).copied().ok_or_else(|| missing(index))).collect()
}
