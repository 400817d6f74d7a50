//! One `.model` part of a 3MF package: its objects, colours and build items.

use std::collections::BTreeMap;

use farpixel_picture::color;
use glam::{DAffine3, DVec3, Vec2, Vec4};
use quick_xml::{
    Reader,
    events::{BytesStart, Event},
    name::QName,
};

use crate::{
    budget::{self, Loan, PaidGrowth},
    error::{ReadError, Result, damaged},
    text::{number, numbers, quote, whole_number},
};

/// An object, a group, a texture or a reference, in its part and in the tables that find it.
const RECORD_BYTES: usize = 1024;
/// The elements that make one.
const RECORDS: [&str; 8] = [
    "model",
    "object",
    "component",
    "item",
    "basematerials",
    "colorgroup",
    "texture2d",
    "texture2dgroup",
];
/// How often a path is held while it is normalized, and in those tables.
pub(super) const PATH_COPIES: usize = 12;

/// A use of an object, by a build item or by a component.
pub(super) struct Reference {
    /// The part that holds the object, if it is not this one.
    pub path: Option<String>,
    pub object: u32,
    pub transform: DAffine3,
}

#[derive(Clone, Copy)]
pub(super) struct Triangle {
    pub corners: [u32; 3],
    /// A property group, and an index into it for each corner.
    pub properties: Option<(u32, [u32; 3])>,
}

#[derive(Default)]
pub(super) struct PartObject {
    pub vertices: Vec<DVec3>,
    pub triangles: Vec<Triangle>,
    pub components: Vec<Reference>,
    default_properties: Option<(u32, [u32; 3])>,
}

pub(super) enum PropertyGroup {
    /// Linear.
    Colors(Vec<Vec4>),
    Coordinates {
        texture: u32,
        uvs: Vec<Vec2>,
    },
}

#[derive(Default)]
pub(super) struct PackagePart {
    pub unit: Option<String>,
    pub objects: BTreeMap<u32, PartObject>,
    pub groups: BTreeMap<u32, PropertyGroup>,
    /// Paths within the package.
    pub textures: BTreeMap<u32, String>,
    pub build: Vec<Reference>,
    pub has_lattice: bool,
    /// The object or group that is being read.
    open: u32,
}

/// Calls `visit` with the local name and the tag of each element.
pub(super) fn elements(
    xml: &str,
    mut visit: impl FnMut(&str, &BytesStart) -> Result<()>,
) -> Result<()> {
    let mut reader = Reader::from_str(xml);
    // The reader keeps the name of each open element.
    let (mut open_bytes, mut names, mut events) = (0, Loan::default(), 0);
    let name_bytes = |name: QName| 2 * (size_of::<usize>() + name.as_ref().len());
    let error = loop {
        events += 1;
        budget::check_in_round(events)?;
        let result = match reader.read_event() {
            Ok(Event::Start(tag)) => {
                open_bytes += name_bytes(tag.name());
                names.cover(open_bytes).and_then(|()| visit(tag.local_name().as_ref(), &tag))
            }
            Ok(Event::Empty(tag)) => visit(tag.local_name().as_ref(), &tag),
            Ok(Event::End(tag)) => {
                open_bytes = open_bytes.saturating_sub(name_bytes(tag.name()));
                Ok(())
            }
            Ok(Event::Eof) if open_bytes == 0 => return Ok(()),
            Ok(Event::Eof) => Err(damaged!("the XML ends inside an element")),
            Ok(_) => Ok(()),
            Err(error) => Err(damaged!("{error}")),
        };
        if let Err(error) = result {
            break error;
        }
    };
    let read = xml.bytes().take(reader.buffer_position() as usize);
    Err(error.within(format_args!("line {}", 1 + read.filter(|&byte| byte == b'\n').count())))
}

/// The raw values of the attributes with these local names.
pub(super) fn attributes<'a, const N: usize>(
    tag: &'a BytesStart,
    names: [&str; N],
) -> Result<[Option<std::borrow::Cow<'a, str>>; N]> {
    let mut values = [const { None }; N];
    for attribute in tag.attributes().with_checks(false) {
        let attribute = attribute.map_err(|error| damaged!("{error}"))?;
        if let Some(at) = names.iter().position(|&name| name == attribute.key.local_name().as_ref())
        {
            values[at] = Some(attribute.value);
        }
    }
    Ok(values)
}

fn required<T, const N: usize>(
    tag: &BytesStart,
    names: [&str; N],
    parse: impl Fn(&str) -> Result<T>,
) -> Result<[T; N]>
where
    T: Default + Copy,
{
    let mut parsed = [T::default(); N];
    for ((value, name), parsed) in attributes(tag, names)?.iter().zip(names).zip(&mut parsed) {
        *parsed = parse(value.as_ref().ok_or_else(|| missing(name))?.trim_ascii())?;
    }
    Ok(parsed)
}

fn missing(name: &str) -> ReadError {
    damaged!("an element lacks its `{name}`")
}

fn optional_index(value: &Option<std::borrow::Cow<str>>) -> Result<Option<u32>> {
    value.as_ref().map(|value| whole_number(value.trim_ascii())).transpose()
}

impl PackagePart {
    pub fn parse(xml: &str) -> Result<Self> {
        let mut part = Self::default();
        // The first node of each of its trees.
        budget::keep(4 * RECORD_BYTES)?;
        elements(xml, |name, tag| part.element(name, tag))?;
        Ok(part)
    }

    fn object(&mut self) -> Result<&mut PartObject> {
        self.objects.get_mut(&self.open).ok_or_else(|| damaged!("geometry lies outside any object"))
    }

    fn element(&mut self, name: &str, tag: &BytesStart) -> Result<()> {
        if !matches!(name, "vertex" | "triangle") && RECORDS.contains(&name) {
            budget::keep(RECORD_BYTES + PATH_COPIES * tag.len())?;
        }
        match name {
            "vertex" => {
                self.object()?.vertices.try_push(required(tag, ["x", "y", "z"], number)?.into())?
            }
            "triangle" => {
                let object = self.object()?;
                let values = attributes(tag, ["v1", "v2", "v3", "pid", "p1", "p2", "p3"])?;
                let [a, b, c, group, first, second, third] = values.each_ref().map(optional_index);
                let corners = [
                    a?.ok_or_else(|| missing("v1"))?,
                    b?.ok_or_else(|| missing("v2"))?,
                    c?.ok_or_else(|| missing("v3"))?,
                ];
                let inherited = object.default_properties;
                let properties = match (group?.or(inherited.map(|(group, _)| group)), first?) {
                    (Some(group), Some(p)) => {
                        Some((group, [p, second?.unwrap_or(p), third?.unwrap_or(p)]))
                    }
                    _ => inherited,
                };
                object.triangles.try_push(Triangle { corners, properties })?;
            }
            "model" => {
                let [unit] = attributes(tag, ["unit"])?;
                self.unit = Some(unit.as_deref().unwrap_or("millimeter").into());
            }
            "object" => {
                [self.open] = required(tag, ["id"], whole_number)?;
                let [group, index] =
                    attributes(tag, ["pid", "pindex"])?.each_ref().map(optional_index);
                let default_properties = group?.zip(Some([index?.unwrap_or(0); 3]));
                self.objects
                    .insert(self.open, PartObject { default_properties, ..PartObject::default() });
            }
            "component" => self.object()?.components.push(reference(tag)?),
            "item" => self.build.push(reference(tag)?),
            "basematerials" | "colorgroup" => {
                [self.open] = required(tag, ["id"], whole_number)?;
                self.groups.insert(self.open, PropertyGroup::Colors(Vec::new()));
            }
            "base" | "color" => {
                let [display, plain] = attributes(tag, ["displaycolor", "color"])?;
                if let Some(PropertyGroup::Colors(colors)) = self.groups.get_mut(&self.open) {
                    colors.try_push(parse_color(
                        display.or(plain).as_deref().unwrap_or("#FFFFFF"),
                    )?)?;
                }
            }
            "texture2d" => {
                let ([id], [path]) =
                    (required(tag, ["id"], whole_number)?, attributes(tag, ["path"])?);
                self.textures.insert(id, path.ok_or_else(|| missing("path"))?.into());
            }
            "texture2dgroup" => {
                let [id, texture] = required(tag, ["id", "texid"], whole_number)?;
                self.open = id;
                self.groups.insert(id, PropertyGroup::Coordinates { texture, uvs: Vec::new() });
            }
            "tex2coord" => {
                let [u, v] = required(tag, ["u", "v"], number)?;
                if let Some(PropertyGroup::Coordinates { uvs, .. }) =
                    self.groups.get_mut(&self.open)
                {
                    uvs.try_push(Vec2::new(u as f32, 1.0 - v as f32))?;
                }
            }
            "beamlattice" => self.has_lattice = true,
            _ => {}
        }
        Ok(())
    }
}

fn reference(tag: &BytesStart) -> Result<Reference> {
    let [object] = required(tag, ["objectid"], whole_number)?;
    let [path, transform] = attributes(tag, ["path", "transform"])?;
    let transform = match transform {
        Some(text) => DAffine3::from_cols_array(&numbers(&mut text.split_ascii_whitespace())?),
        None => DAffine3::IDENTITY,
    };
    Ok(Reference { path: path.map(Into::into), object, transform })
}

fn parse_color(text: &str) -> Result<Vec4> {
    let [red, green, blue, alpha] =
        color::parse_hex(text.trim()).ok_or_else(|| damaged!("{} is not a colour", quote(text)))?;
    // Some writers leave alpha at zero, and nobody means a part to be invisible.
    let alpha = if alpha == 0 { 1.0 } else { f32::from(alpha) / 255.0 };
    Ok(color::bytes_to_linear([red, green, blue]).extend(alpha))
}
