//! Surfaces, in the terms of glTF, to which every other format's materials are converted.

use glam::{Affine2, Vec3, Vec4};

/// What lies past an image's edge.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Wrap {
    /// The image again.
    #[default]
    Repeat,
    /// The image again, every other time mirrored.
    Mirror,
    /// The edge's texels.
    Clamp,
}

/// How an image is read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct MapSampling {
    /// Along U and V.
    pub wrap: [Wrap; 2],
    /// Whether enlarged texels stay square.
    pub nearest_magnified: bool,
    /// Whether the nearest texel stands for the ones around it.
    pub nearest_minified: bool,
    /// Whether only the full size is read.
    pub no_mips: bool,
}

/// One use of an image by a material.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Map {
    /// An index into the model's images.
    pub image: usize,
    /// How the image is read.
    pub sampling: MapSampling,
    /// Which of a mesh's two sets of texture coordinates it follows.
    pub uv_set: usize,
    /// Applied to the coordinates first.
    pub transform: Affine2,
}

/// What a map controls. The order is that of the shader's texture registers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MapSlot {
    /// Colour, with coverage in alpha.
    BaseColor,
    /// Roughness in green and metalness in blue; or specular colour, with glossiness in alpha.
    Finish,
    /// A normal in tangent space.
    Normal,
    /// The share of ambient light that arrives, in red.
    Occlusion,
    /// Light given off.
    Emissive,
    /// OBJ's `map_d`: coverage in an image of its own.
    Opacity,
}

impl MapSlot {
    /// In the order of their numbers.
    pub const ALL: [Self; 6] = [
        Self::BaseColor,
        Self::Finish,
        Self::Normal,
        Self::Occlusion,
        Self::Emissive,
        Self::Opacity,
    ];
}

/// What the base colour's alpha does.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Alpha {
    /// Nothing.
    Opaque,
    /// It cuts holes.
    Mask {
        /// The least alpha that shows.
        cutoff: f32,
    },
    /// It lets what is behind show through.
    Blend,
}

/// How a surface reflects.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Finish {
    /// glTF's own model.
    MetallicRoughness {
        /// From 0 to 1.
        metallic: f32,
        /// From 0 to 1.
        roughness: f32,
    },
    /// glTF's older model.
    SpecularGlossiness {
        /// The colour of reflections.
        specular: Vec3,
        /// One minus the roughness.
        glossiness: f32,
    },
    /// It shows its base colour in any light.
    Unlit,
}

/// Which sides of a triangle show.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Sides {
    /// The one from which its corners run counter-clockwise.
    Front,
    /// Both, and the winding tells which is which.
    Both,
    /// Both, and neither the winding nor the normals' sign can be trusted.
    Either,
}

/// A surface. Colours are linear.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Material {
    /// With alpha.
    pub base_color: Vec4,
    /// How it reflects.
    pub finish: Finish,
    /// Light given off.
    pub emissive: Vec3,
    /// Multiplies the normal map's X and Y.
    pub normal_scale: f32,
    /// How much of the occlusion map counts, from 0 to 1.
    pub occlusion_strength: f32,
    /// The share of light that passes through, as through glass.
    pub transmission: f32,
    /// What the base colour's alpha does.
    pub alpha: Alpha,
    /// Which sides show.
    pub sides: Sides,
    /// By slot.
    pub maps: [Option<Map>; MapSlot::ALL.len()],
}

impl Material {
    /// The colour of a model that names none.
    pub(crate) const CLAY: Vec4 = Vec4::new(0.36, 0.42, 0.52, 1.0);

    /// A satin plastic, blended if `base_color` is translucent.
    pub(crate) fn plain(base_color: Vec4) -> Self {
        Self {
            base_color,
            finish: Finish::MetallicRoughness { metallic: 0.0, roughness: 0.45 },
            emissive: Vec3::ZERO,
            normal_scale: 1.0,
            occlusion_strength: 1.0,
            transmission: 0.0,
            alpha: if base_color.w < 1.0 { Alpha::Blend } else { Alpha::Opaque },
            sides: Sides::Either,
            maps: Default::default(),
        }
    }

    /// For a mesh without a material: white under vertex colours, and clay otherwise.
    pub(crate) fn fallback(vertex_colors: bool) -> Self {
        Self::plain(if vertex_colors { Vec4::ONE } else { Self::CLAY })
    }

    /// The map in one slot.
    pub fn map(&self, slot: MapSlot) -> Option<&Map> {
        self.maps[slot as usize].as_ref()
    }
}
