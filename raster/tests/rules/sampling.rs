//! Texture sampling, against a plain reading of the rules in double precision.

use crate::stage::*;
use farpixel_raster::*;
use farpixel_shader::Dimension;
use proptest::prelude::*;

fn layout(format: Format, size: [u32; 3], levels: u32, slices: u32) -> TextureLayout {
    TextureLayout { format, size, levels, slices, samples: 1 }
}

/// A stage that evaluates an expression of `t`, `s` and `v` for each value, one to a pixel.
fn probe(
    declarations: &str,
    expression: &str,
    values: &[[f32; 4]],
    bind: impl FnOnce(&mut Stage),
) -> Vec<[f32; 4]> {
    let text = format!(
        "{declarations} float4 main(nointerpolation float4 v : VALUE) : SV_Target {{ return {expression}; }}"
    );
    let mut stage = Stage::new([values.len() as u32, 1], &text);
    bind(&mut stage);
    stage.state.topology = Topology::PointList;
    stage.draw(
        &values
            .iter()
            .enumerate()
            .map(|(x, &value)| stage.at([x as f32 + 0.5, 0.5], 0.5, value))
            .collect::<Vec<_>>(),
    );
    stage.render().floats()
}

fn addressed(mode: Address, index: i64, size: i64) -> Option<i64> {
    let mirrored = if index < 0 { -index - 1 } else { index };
    match mode {
        Address::Wrap => Some(index.rem_euclid(size)),
        Address::Mirror => Some(if mirrored / size % 2 == 1 {
            size - 1 - mirrored % size
        } else {
            mirrored % size
        }),
        Address::Clamp => Some(index.clamp(0, size - 1)),
        Address::MirrorOnce => Some(mirrored.min(size - 1)),
        Address::Border => (0..size).contains(&index).then_some(index),
    }
}

fn srgb_to_linear(c: f64) -> f64 {
    if c <= 0.04045 { c / 12.92 } else { ((c + 0.055) / 1.055).powf(2.4) }
}

/// A texture whose channels hold the same numbers in any format.
struct Reference {
    layout: TextureLayout,
    codes: Vec<u8>,
    sampler: Sampler,
}

impl Reference {
    fn channels(&self) -> usize {
        self.layout.format.info().channels.iter().filter(|channel| channel.bits > 0).count()
    }

    fn bytes(&self) -> Vec<u8> {
        let width = self.layout.format.bytes() as usize / self.channels();
        let codes = self.codes.iter().cycle().take(self.layout.byte_size() as usize / width);
        codes
            .flat_map(|&code| {
                if width == 4 {
                    (f32::from(code) / 255.0).to_le_bytes().to_vec()
                } else {
                    vec![code; width]
                }
            })
            .collect()
    }

    fn texel(&self, level: u32, at: [i64; 3], channel: usize) -> f64 {
        let size = self.layout.level_size(level).map(i64::from);
        let [Some(x), Some(y), Some(z)] =
            [0, 1, 2].map(|axis| addressed(self.sampler.address[axis], at[axis], size[axis]))
        else {
            return self.sampler.border_color[channel].into();
        };
        let first = self.layout.subresource(level, 0).start / self.layout.format.bytes() as usize;
        let index =
            (first + ((z * size[1] + y) * size[0] + x) as usize) * self.channels() + channel;
        let value = f64::from(self.codes[index % self.codes.len()]) / 255.0;
        if self.layout.format.info().numeric == Numeric::Srgb && channel < 3 {
            srgb_to_linear(value)
        } else {
            value
        }
    }

    fn filtered(&self, level: u32, filter: Filter, at: &[f32], channel: usize) -> f64 {
        let size = self.layout.level_size(level);
        let corner = |corner: usize| {
            let (mut index, mut weight) = ([0; 3], 1.0);
            for (axis, &u) in at.iter().enumerate() {
                let t = f64::from(u) * f64::from(size[axis]);
                let (t, side) = (
                    if filter == Filter::Linear { t - 0.5 } else { t.floor() },
                    (corner >> axis & 1) as f64,
                );
                (index[axis], weight) =
                    ((t.floor() + side) as i64, weight * (1.0 - (t - t.floor() - side).abs()));
            }
            weight * self.texel(level, index, channel)
        };
        (0..1 << at.len()).map(corner).sum()
    }

    fn sample(&self, at: &[f32], lod: f32, channel: usize) -> f64 {
        let filter = if lod <= 0.0 { self.sampler.mag_filter } else { self.sampler.min_filter };
        let lod = f64::from(lod).clamp(0.0, (self.layout.levels - 1).into());
        let lod = if self.sampler.mip_filter == Filter::Point { (lod + 0.5).floor() } else { lod };
        let [fine, coarse] =
            [lod.floor(), lod.ceil()].map(|level| self.filtered(level as u32, filter, at, channel));
        fine + (coarse - fine) * lod.fract()
    }
}

fn sampler() -> impl Strategy<Value = Sampler> {
    use {Address::*, prop::sample::select};
    let (filter, mode) = (
        || select(vec![Filter::Point, Filter::Linear, Filter::Linear]),
        || select(vec![Wrap, Wrap, Mirror, Clamp, Clamp, MirrorOnce, Border]),
    );
    ([filter(), filter(), filter()], [mode(), mode(), mode()]).prop_map(
        |([min_filter, mag_filter, mip_filter], address)| Sampler {
            min_filter,
            mag_filter,
            mip_filter,
            address,
            border_color: [0.25, 0.5, 0.75, 0.0],
            ..Sampler::default()
        },
    )
}

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn filters_and_address_modes_follow_the_rules(
        format in prop::sample::select(vec![
            Format::R8G8B8A8_UNORM, Format::R8G8B8A8_UNORM_SRGB, Format::R8_UNORM, Format::R8G8_UNORM,
            Format::R16_UNORM, Format::R16G16B16A16_UNORM, Format::R32_FLOAT, Format::R32G32B32A32_FLOAT,
        ]),
        axes in 1..4usize,
        size in prop::sample::select(vec![[8, 4, 2], [8, 8, 1], [7, 5, 3], [4, 1, 1], [1, 6, 4]]),
        has_mips: bool,
        sampler in sampler(),
        codes in prop::collection::vec(any::<u8>(), 251).no_shrink(),
        // In 256ths, so that no position is rounded.
        places in prop::collection::vec([-700..700, -700..700, -700..700, -100..700], 70).no_shrink(),
    ) {
        let size: [u32; 3] = std::array::from_fn(|axis| if axis < axes { size[axis] } else { 1 });
        let levels = if has_mips { size.iter().max().unwrap().ilog2() + 1 } else { 1 };
        let texture = Reference { layout: layout(format, size, levels, 1), codes, sampler };
        let places: Vec<[f32; 4]> = places.iter().map(|place| place.map(|x| x as f32 / 256.0)).collect();
        let dimension = [Dimension::Texture1D, Dimension::Texture2D, Dimension::Texture3D][axes - 1];
        let (declarations, expression) = (format!("Texture{axes}D t; SamplerState s;"), format!("t.SampleLevel(s, v.{}, v.w)", &"xyz"[..axes]));
        let colors = probe(&declarations, &expression, &places, |stage| stage.bind(texture.layout, dimension, &texture.bytes(), sampler));
        for (place, color) in places.iter().zip(colors) {
            for (channel, got) in color.into_iter().enumerate() {
                let expected = if channel < texture.channels() { texture.sample(&place[..axes], place[3], channel) } else { f64::from(channel == 3) };
                prop_assert!((f64::from(got) - expected).abs() < 2e-4, "channel {} at {:?} is {}, not {}", channel, place, got, expected);
            }
        }
    }
}

#[test]
fn every_normalized_code_reads_exactly() {
    for (format, largest) in [(Format::R8_UNORM, 255), (Format::R16_UNORM, 65535u32)] {
        let bytes = format.bytes() as usize;
        let texels: Vec<u8> =
            (0..=largest).flat_map(|code| code.to_le_bytes().into_iter().take(bytes)).collect();
        let size = [256, largest.div_ceil(256)];
        let mut stage = Stage::new(
            size,
            "Texture2D t; float4 main(float4 p : SV_Position) : SV_Target { return t[p.xy]; }",
        );
        stage.bind(
            layout(format, [size[0], size[1], 1], 1, 1),
            Dimension::Texture2D,
            &texels,
            Sampler::default(),
        );
        stage.cover(0.5, [0.0; 4]);
        assert!(
            stage.reds().into_iter().eq((0..=largest).map(|code| code as f32 / largest as f32))
        );
    }
}

/// A 64x64 texture whose levels hold their own number.
fn numbered_levels(stage: &mut Stage, sampler: Sampler) {
    let texels: Vec<f32> =
        (0..7).flat_map(|level| vec![level as f32; 4096 >> (2 * level)]).collect();
    stage.bind(
        layout(Format::R32_FLOAT, [64, 64, 1], 7, 1),
        Dimension::Texture2D,
        bytemuck::cast_slice(&texels),
        sampler,
    );
}

#[test]
fn the_level_is_the_logarithm_of_the_longer_derivative() {
    let plain = Sampler::default();
    let cases = [
        ([3.0, 1.0], plain, 3f64.log2()),
        ([0.5, 0.5], plain, 0.0),
        ([2.0, 11.0], Sampler { mip_lod_bias: -1.0, ..plain }, 5.5f64.log2()),
        ([3.0, 1.0], Sampler { mip_filter: Filter::Point, ..plain }, 2.0),
        ([32.0, 1.0], Sampler { max_lod: 2.5, ..plain }, 2.5),
        ([1.0, 1.0], Sampler { min_lod: 3.0, ..plain }, 3.0),
        ([16.0, 4.0], Sampler { max_anisotropy: 16, ..plain }, 2.0),
        ([16.0, 1.0], Sampler { max_anisotropy: 2, ..plain }, 3.0),
    ];
    for ([x, y], sampler, level) in cases {
        let text = format!(
            "Texture2D t; SamplerState s; float4 main(float4 p : SV_Position) : SV_Target {{ return t.Sample(s, p.xy * float2({x}, {y}) / 64); }}"
        );
        let mut stage = Stage::new([5, 3], &text);
        numbered_levels(&mut stage, sampler);
        stage.cover(0.5, [0.0; 4]);
        stage.reds().into_iter().for_each(|got| assert_near(got, level, 1.0 / 256.0));
    }
}

#[test]
fn comparisons_come_before_filtering_and_gathers_go_anticlockwise() {
    let depths = [0.2f32, 0.4, 0.6, 0.8];
    let bind = |stage: &mut Stage| {
        let sampler = Sampler { comparison: Comparison::Less, ..Sampler::default() };
        stage.bind(
            layout(Format::R32_FLOAT, [2, 2, 1], 1, 1),
            Dimension::Texture2D,
            bytemuck::cast_slice(&depths),
            sampler,
        );
    };
    let places = [[0.5, 0.5, 0.3, 0.0], [0.5, 0.5, 0.7, 0.0], [0.5, 0.375, 0.5, 0.0]];
    let shares = probe(
        "Texture2D t; SamplerComparisonState s;",
        "t.SampleCmpLevelZero(s, v.xy, v.z)",
        &places,
        bind,
    );
    assert_eq!(shares, [[0.75; 4], [0.25; 4], [0.25; 4]]);
    let gathered = probe(
        "Texture2D t; SamplerState s;",
        "t.Gather(s, v.xy)",
        &[[0.5; 4], [0.25; 4], [0.0; 4]],
        bind,
    );
    assert_eq!(gathered, [[0.6, 0.8, 0.4, 0.2], [0.6, 0.8, 0.4, 0.2], [0.2; 4]]);
}

#[test]
fn a_cube_is_seamless() {
    // Each texel holds its own direction, so each sample should point where it was asked to.
    let unit = |v: [f32; 3]| v.map(|x| x / v.iter().map(|x| x * x).sum::<f32>().sqrt());
    let texel = |index: usize| {
        let [s, t] = [index % 16, index / 16 % 16].map(|at| (at as f32 + 0.5) / 8.0 - 1.0);
        unit(
            [
                [1.0, -t, -s],
                [-1.0, -t, s],
                [s, 1.0, t],
                [s, -1.0, -t],
                [s, -t, 1.0],
                [-s, -t, -1.0],
            ][index / 256],
        )
    };
    let texels: Vec<[f32; 3]> = (0..6 * 256).map(texel).collect();
    let steps = [-1.0, -0.98, -0.3, 0.6, 0.97, 1.0];
    let directions =
        (0..216).map(|index| [steps[index % 6], steps[index / 6 % 6], steps[index / 36], 0.0]);
    // Only three texels meet at a corner, where no exact result is asked.
    let directions: Vec<_> = directions
        .filter(|d: &[f32; 4]| (1..3).contains(&d.iter().filter(|x| x.abs() > 0.9).count()))
        .collect();
    let colors = probe(
        "TextureCube t; SamplerState s;",
        "t.SampleLevel(s, v.xyz, 0)",
        &directions,
        |stage| {
            stage.bind(
                layout(Format::R32G32B32_FLOAT, [16, 16, 1], 1, 6),
                Dimension::TextureCube,
                bytemuck::cast_slice(&texels),
                Sampler::default(),
            );
        },
    );
    for (&[x, y, z, _], color) in directions.iter().zip(colors) {
        // Clamping at the edges would be off by 0.02.
        color
            .into_iter()
            .zip(unit([x, y, z]))
            .for_each(|(got, expected)| assert_near(got, expected.into(), 0.01));
    }
}

#[test]
fn each_mip_is_the_mean_of_the_one_above() {
    let layout = layout(Format::R8_UNORM, [4, 2, 2], 3, 1);
    let top = [0, 8, 100, 100, 16, 24, 100, 100, 32, 40, 200, 200, 48, 56, 200, 200];
    for path in CodePath::available() {
        let texture = block(&[&top[..], &[0; 3]].concat());
        let mips =
            PassRenderer::new(queue(2), path, None).generate_mips(layout, &texture, 0..3, 0..1);
        pollster::block_on(mips).unwrap();
        assert_eq!(texture.snapshot().unwrap()[16..19], [28, 150, 89]);
    }
}
