//! The short ways through a tile, held to the bytes of the general one. A draw that counts its
//! samples takes none of them.

use crate::stage::*;
use farpixel_raster::*;
use proptest::prelude::*;

const SIZE: [u32; 2] = [150, 90];

#[derive(Clone, Debug)]
struct Triangle {
    corners: [[f32; 2]; 3],
    depths: [f32; 3],
    w: [f32; 3],
    values: [[f32; 4]; 3],
}

/// Large ones, with few depths so that many tie, and with channels that are often constant.
fn triangle() -> impl Strategy<Value = Triangle> {
    let corner = || [-60.0..210.0f32, -60.0..150.0];
    let depth = || prop::sample::select(vec![0.25f32, 0.5, 1.0]);
    let depths = prop_oneof![depth().prop_map(|depth| [depth; 3]), [depth(), depth(), depth()]];
    let w = prop_oneof![Just([1.0f32; 3]), Just([1.0, 2.0, 0.5])];
    let channel = prop_oneof![
        prop::sample::select(vec![0.0f32, -0.0, 0.7, f32::INFINITY]).prop_map(|x| [x; 3]),
        [0.0..1.0f32, 0.0..1.0, 0.0..1.0]
    ];
    let values = prop::array::uniform4(channel)
        .prop_map(|channels| [0, 1, 2].map(|at| channels.map(|channel| channel[at])));
    ([corner(), corner(), corner()], depths, w, values)
        .prop_map(|(corners, depths, w, values)| Triangle { corners, depths, w, values })
}

fn assert_same_when_counted(stage: impl Fn() -> Stage, triangles: &[Triangle]) {
    let [short, general] = [None, Some(0)].map(|counter| {
        let mut stage = stage();
        stage.state.occlusion_counter = counter;
        let corner = |triangle: &Triangle, at: usize| {
            let [position, value] =
                stage.at(triangle.corners[at], triangle.depths[at], triangle.values[at]);
            [position.map(|x| x * triangle.w[at]), value]
        };
        let vertices: Vec<_> = triangles
            .iter()
            .flat_map(|triangle| [0, 1, 2].map(|at| corner(triangle, at)))
            .collect();
        stage.draw(&vertices);
        stage.render()
    });
    assert!(general.samples_passed[0] > 0, "something is drawn");
    assert!(short.color == general.color, "the colours differ");
    assert!(short.depth == general.depth, "the depths differ");
}

proptest! {
    #![proptest_config(seeded(16))]

    #[test]
    fn covered_blocks_give_what_packed_ones_do(
        triangles in prop::collection::vec(triangle(), 6..14),
        blends: bool,
        scissor in [0..9, 0..9, 120..200, 70..200],
        shader in prop::sample::select(vec![
            SHOW_VALUE,
            "float4 main(float4 p : SV_Position, float4 v : VALUE, uint id : SV_PrimitiveID)
                : SV_Target { return ddx(v) + v * p.xyzw + id; }",
        ]),
    ) {
        let stage = || {
            let mut stage = Stage::new(SIZE, shader);
            let [left, top, right, bottom] = scissor;
            stage.state.scissor = Some(Rect { left, top, right, bottom });
            stage.state.blend.targets[0] = if blends { ADD } else { TargetBlend::default() };
            stage
        };
        assert_same_when_counted(stage, &triangles);
    }

    #[test]
    fn nearest_first_gives_what_submission_order_does(
        triangles in prop::collection::vec(triangle(), 30..40),
        samples in prop::sample::select(vec![1, 4]),
        format in prop::sample::select(vec![Format::D16_UNORM, Format::D32_FLOAT]),
        comparison in prop::sample::select(vec![
            Comparison::Less,
            Comparison::LessEqual,
            Comparison::Greater,
            Comparison::GreaterEqual,
        ]),
    ) {
        let stage = || {
            let shader = "float4 main(float4 v : VALUE, uint id : SV_PrimitiveID) : SV_Target {
                clip(frac(3 * v.x + 5 * v.y) - 0.3);
                return id + 1;
            }";
            let mut stage = Stage::new(SIZE, shader);
            (stage.samples, stage.depth_format) = (samples, Some(format));
            // An earlier draw, which ties with some of them.
            stage.cover(0.5, [0.2; 4]);
            stage.state.depth_stencil.depth_comparison = comparison;
            stage
        };
        assert_same_when_counted(stage, &triangles);
    }
}

#[test]
fn primitives_that_overflow_the_bins_keep_their_order() {
    // Each straddles two columns of 256 tiles, so the later ones go to the list for all.
    let drawn = |numbers: std::ops::Range<u16>| {
        let mut stage = Stage::new([128, 16384], SHOW_VALUE);
        stage.format = Format::R32_FLOAT;
        let sliver = |number| {
            [[63.4, 0.0], [64.6, 0.0], [64.0, 16384.0]]
                .map(|at| stage.at(at, 0.5, [f32::from(number); 4]))
        };
        stage.draw(&numbers.flat_map(sliver).collect::<Vec<_>>());
        stage.render_with(CodePath::best(), 2).color
    };
    let last_alone = drawn(599..600);
    assert!(last_alone.iter().any(|&byte| byte != 0));
    assert!(drawn(0..600) == last_alone);
}
