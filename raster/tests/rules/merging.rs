//! Depth, stencil, blending, conversion and resolving, and the order of them all.

use crate::stage::*;
use farpixel_raster::*;
use proptest::prelude::*;

fn srgb_steps(linear: f64) -> f64 {
    255.0
        * if linear <= 0.003_130_8 {
            12.92 * linear
        } else {
            1.055 * linear.powf(1.0 / 2.4) - 0.055
        }
}

#[test]
fn each_depth_comparison_passes_what_it_names() {
    use Comparison::*;
    let cases = [
        (Never, "..."),
        (Less, "x.."),
        (Equal, ".x."),
        (LessEqual, "xx."),
        (Greater, "..x"),
        (NotEqual, "x.x"),
        (GreaterEqual, ".xx"),
        (Always, "xxx"),
    ];
    for format in [
        Format::D16_UNORM,
        Format::D24_UNORM_S8_UINT,
        Format::D32_FLOAT,
        Format::D32_FLOAT_S8X24_UINT,
    ] {
        for (depth_comparison, passes) in cases {
            let mut stage = Stage::new([1, 1], SHOW_VALUE);
            stage.depth_format = Some(format);
            stage.cover(0.3, [0.0; 4]);
            (stage.state.depth_stencil, stage.state.blend.targets[0]) =
                (DepthStencil { depth_comparison, depth_write: false, stencil: None }, ADD);
            for (channel, depth) in [0.2, 0.3, 0.4].into_iter().enumerate() {
                stage.cover(depth, std::array::from_fn(|index| f32::from(index == channel)));
            }
            let got: String = stage.render().floats()[0][..3]
                .iter()
                .map(|&x| if x == 1.0 { 'x' } else { '.' })
                .collect();
            assert_eq!(got, passes, "{depth_comparison:?} on {format:?}");
        }
    }
}

#[test]
fn depth_is_stored_with_its_bias_and_its_stencil() {
    let mut stage = Stage::new([9, 3], SHOW_VALUE);
    let face = StencilFace {
        fail: StencilOp::Keep,
        depth_fail: StencilOp::Invert,
        pass: StencilOp::Replace,
        comparison: Comparison::Always,
    };
    stage.state.depth_stencil.stencil = Some(Stencil {
        reference: 0x35,
        read_mask: 0xFF,
        write_mask: 0x7F,
        front: face,
        back: face,
    });
    (stage.depth_format, stage.state.rasterizer.depth_bias) = (Some(Format::D24_UNORM_S8_UINT), 5);
    stage.cover(0.25, [0.0; 4]);
    stage.cover(0.75, [0.0; 4]);
    // 0.25 of 2^24 - 1 rounds to 2^22. The second draw fails, and inverts seven bits.
    assert_eq!(stage.render().depth, (0x4A << 24 | ((1u32 << 22) + 5)).to_le_bytes().repeat(27));
}

#[test]
fn discarded_pixels_write_no_depth_and_count_for_nothing() {
    let mut stage = Stage::new(
        [4, 1],
        "float4 main(float4 p : SV_Position) : SV_Target { clip(p.x - 1); return 1; }",
    );
    (stage.depth_format, stage.state.occlusion_counter) = (Some(Format::D32_FLOAT), Some(0));
    stage.cover(0.25, [0.0; 4]);
    stage.set_pixel_shader("float4 main(float4 p : SV_Position, out float z : SV_Depth) : SV_Target { z = p.x > 3 ? -1 : 0.5; return 2; }");
    stage.state.occlusion_counter = Some(1);
    stage.cover(0.9, [0.0; 4]);
    let picture = stage.render();
    assert_eq!(stage.reds(), [2.0, 1.0, 1.0, 2.0]);
    assert_eq!(bytemuck::pod_collect_to_vec::<_, f32>(&picture.depth), [0.5, 0.25, 0.25, 0.0]);
    assert_eq!(picture.samples_passed, [3, 2]);
}

#[test]
fn colours_convert_as_their_format_says() {
    let cases: [(Format, [f32; 4], &[u8]); 7] = [
        (Format::R8G8B8A8_UNORM, [0.5, f32::NAN, 7.0, 0.2], &[128, 0, 255, 51]),
        (Format::B8G8R8A8_UNORM, [1.0, 0.5, 0.0, 1.0], &[0, 128, 255, 255]),
        (Format::R8G8B8A8_SNORM, [-0.5, f32::NAN, -9.0, 1.0], &[192, 0, 129, 127]),
        (Format::B5G6R5_UNORM, [1.0, 0.0, 0.5, 0.0], &[16, 0xF8]),
        (Format::R10G10B10A2_UNORM, [1.0, 0.0, 0.0, 0.7], &[255, 3, 0, 0x80]),
        (Format::R16G16_FLOAT, [1.0, -2.5, 0.0, 0.0], &[0, 0x3C, 0, 0xC1]),
        (Format::R11G11B10_FLOAT, [1.0, -1.0, 2.0, 0.0], &[0xC0, 3, 0, 0x80]),
    ];
    for (format, color, texel) in cases {
        let mut stage = Stage::new(
            [11, 5],
            "float4 main(nointerpolation float4 v : VALUE) : SV_Target { return v; }",
        );
        (stage.format, stage.clear) = (format, color);
        assert_eq!(stage.render().color, texel.repeat(55), "clearing {format:?}");
        stage.clear = [0.0; 4];
        stage.cover(0.5, color);
        assert_eq!(stage.render().color, texel.repeat(55), "drawing {format:?}");
    }
}

#[test]
fn srgb_targets_encode_and_blend_in_linear_light() {
    let mut stage = Stage::new(
        [4096, 1],
        "float4 main(float4 p : SV_Position) : SV_Target { return pow(p.x / 4096, 2); }",
    );
    (stage.format, stage.clear) = (Format::R8G8B8A8_UNORM_SRGB, [1.0, 0.0, 0.0, 0.0]);
    let equation = BlendEquation {
        source: BlendFactor::One,
        destination: BlendFactor::InvSrcAlpha,
        op: BlendOp::ReverseSubtract,
    };
    stage.cover(0.5, [0.0; 4]);
    let plain = stage.render().color;
    for (x, texel) in plain.chunks(4).enumerate() {
        let linear = ((x as f64 + 0.5) / 4096.0).powi(2);
        assert_near(texel[0].into(), srgb_steps(linear), 0.6);
        assert_near(texel[3].into(), 255.0 * linear, 0.6);
    }
    // Decoding and encoding again changes no code.
    stage.set_pixel_shader(SHOW_VALUE);
    stage.state.blend.targets[0].equations = Some([equation; 2]);
    stage.cover(0.5, [0.0; 4]);
    assert_eq!(stage.render().color, plain);
}

#[test]
fn blending_follows_its_equation_and_its_write_mask() {
    let mut stage = Stage::new([3, 3], SHOW_VALUE);
    let over = BlendEquation {
        source: BlendFactor::SrcAlpha,
        destination: BlendFactor::InvSrcAlpha,
        op: BlendOp::Add,
    };
    stage.state.blend.targets[0] = TargetBlend {
        equations: Some([over, BlendEquation { op: BlendOp::Max, ..over }]),
        write_mask: 0b1101,
    };
    (stage.format, stage.clear) = (Format::R8G8B8A8_UNORM, [0.2, 0.4, 0.8, 0.2]);
    stage.cover(0.5, [1.0, 1.0, -3.0, 0.25]);
    assert_eq!(stage.render().color, [102, 102, 153, 64].repeat(9));
}

#[test]
fn a_resolve_is_the_mean_in_linear_light() {
    for (format, expected) in
        [(Format::R8G8B8A8_UNORM, 63.75), (Format::R8G8B8A8_UNORM_SRGB, srgb_steps(0.25))]
    {
        let mut stage = Stage::new([70, 2], SHOW_VALUE);
        (stage.format, stage.samples, stage.state.sample_mask) = (format, 4, 0b0100);
        stage.cover(0.5, [1.0; 4]);
        stage
            .render()
            .resolved
            .chunks(4)
            .for_each(|texel| assert_near(texel[0].into(), expected, 0.6));
    }
}

#[test]
fn a_pass_larger_than_a_wave_loses_nothing() {
    let mut stage = Stage::new([70, 2], SHOW_VALUE);
    (stage.format, stage.state.blend.targets[0]) = (Format::R32_FLOAT, ADD);
    let corners =
        [[65.0, 0.0], [66.2, 0.0], [65.0, 1.2]].map(|point| stage.at(point, 0.5, [1.0; 4]));
    // All but one in a thousand triangles are empty, to keep this quick.
    stage.draw_instanced(&[&corners[..], &[corners[0]; 2997]].concat(), 1200);
    let picture = stage.render_with(CodePath::best(), 2);
    let expected: Vec<f32> =
        stage.pixels().map(|pixel| if pixel == [65, 0] { 1200.0 } else { 0.0 }).collect();
    assert_eq!(bytemuck::pod_collect_to_vec::<_, f32>(&picture.resolved), expected);
}

#[test]
fn cancelling_ends_an_endless_shader() {
    let mut stage = Stage::new(
        [64, 64],
        "float4 main(float4 v : VALUE) : SV_Target { while (v.x == 0) v.y++; return v; }",
    );
    stage.cover(0.5, [0.0; 4]);
    for path in CodePath::available() {
        let queue = queue(2);
        let drawing = stage.start(path, &queue);
        std::thread::sleep(std::time::Duration::from_millis(30));
        queue.halt("it never ends");
        assert_eq!(pollster::block_on(drawing), Err(PassError::Cancelled));
    }
}

proptest! {
    #![proptest_config(seeded(6))]

    /// Depth decides among opaque draws whatever their order, and threads change no byte.
    #[test]
    fn the_nearest_triangle_wins_on_any_number_of_threads(
        corners in prop::collection::vec(([0.0..200f32, 0.0..140.0], [[-20.0..20f32, -20.0..20.0], [-20.0..20.0, -20.0..20.0]]), 2500).no_shrink(),
        samples in prop::sample::select(vec![1, 4]),
    ) {
        let picture = |order: &[usize], threads: usize| {
            let mut stage = Stage::new([200, 140], "float4 main(float4 v : VALUE) : SV_Target { return frac(v * 37 + ddx(v)); }");
            (stage.format, stage.samples, stage.depth_format) = (Format::R8G8B8A8_UNORM, samples, Some(Format::D32_FLOAT));
            for draw in order.chunks(1100) {
                let triangle = |&index: &usize| {
                    let (([x, y], steps), depth) = (corners[index], (index * 7 % 2500) as f32 / 2500.0);
                    [[0.0; 2], steps[0], steps[1]].map(|[dx, dy]| stage.at([x + dx, y + dy], depth, [depth, dx, dy, x]))
                };
                stage.draw(&draw.iter().flat_map(triangle).collect::<Vec<_>>());
            }
            stage.render_with(CodePath::best(), threads)
        };
        let forwards: Vec<usize> = (0..2500).collect();
        let reference = picture(&forwards, 1);
        prop_assert!(reference == picture(&forwards, 7));
        prop_assert!(reference == picture(&forwards.into_iter().rev().collect::<Vec<_>>(), 2));
    }
}
