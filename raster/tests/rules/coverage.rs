//! Which samples a primitive covers.

use crate::stage::*;
use farpixel_raster::*;
use proptest::prelude::*;

const ONE: [f32; 4] = [1.0; 4];
/// Its viewport's size is a power of two, so positions in 256ths of a pixel survive exactly.
fn exact_stage() -> Stage {
    let mut stage = Stage::new([150, 90], SHOW_VALUE);
    (stage.state.viewport.width, stage.state.viewport.height) = (256.0, 128.0);
    stage
}

fn vertices<const N: usize>(stage: &Stage, points: [[i64; 2]; N]) -> [Vertex; N] {
    points.map(|point| stage.at(point.map(|x| x as f32 / 256.0), 0.5, ONE))
}

/// The top-left rule, word for word.
fn covers(triangle: [[i64; 2]; 3], [x, y]: [i64; 2]) -> bool {
    (0..3).all(|index| {
        let [a, b, c] = [0, 1, 2].map(|step| triangle[(index + step) % 3]);
        let side =
            |[x, y]: [i64; 2]| ((b[0] - a[0]) * (y - a[1]) - (b[1] - a[1]) * (x - a[0])).signum();
        let is_top_or_left =
            if a[1] == b[1] { c[1] > a[1] } else { side([a[0] + 1, a[1]]) == side(c) };
        side(c) != 0 && (side([x, y]) == side(c) || side([x, y]) == 0 && is_top_or_left)
    })
}

/// Whether a point lies in the diamond about the origin, whose corners are `radius` away.
fn in_diamond([x, y]: [i64; 2], radius: i64, is_steep: bool) -> bool {
    let distance = x.abs() + y.abs();
    distance < radius || distance == radius && (y > 0 || is_steep && x == radius)
}

fn point(grid: i64, reach: i64) -> impl Strategy<Value = [i64; 2]> {
    [-reach..150 * 256 + reach, -reach..90 * 256 + reach]
        .prop_map(move |point| point.map(|x| x / grid * grid))
}

fn triangle() -> impl Strategy<Value = [[i64; 2]; 3]> {
    let small = |grid: i64| {
        (point(grid, 0), [[-9..9i64, -9..9], [-9..9, -9..9]]).prop_map(move |(a, steps)| {
            let [b, c] = steps.map(|step| [a[0] + step[0] * grid, a[1] + step[1] * grid]);
            [a, b, c]
        })
    };
    let large = |grid, reach| [point(grid, reach), point(grid, reach), point(grid, reach)];
    // A long edge that misses a pixel's centre by the least that it can, and a sliver along it.
    let grazing = (
        point(256, 0),
        3000..600_000i64,
        prop::sample::select(vec![1, -1]),
        [-400..400i64, -400..400],
    )
        .prop_map(|(pixel, far, side, aside)| {
            let at = |x: i64, y: i64| [pixel[0] + 128 + side * x, pixel[1] + 128 + y];
            [at(far, far + 1), at(-far - 1, -far - 2), at(aside[0], aside[1])]
        });
    prop_oneof![
        grazing,
        small(128),
        small(48),
        small(1024),
        large(128, 2000),
        large(1, 2000),
        large(16, 1_900_000)
    ]
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn triangles_cover_what_the_top_left_rule_says(
        triangles in prop::collection::vec(triangle(), 1..20),
        samples in prop::sample::select(vec![1, 2, 4, 8]),
        scissor in [0..40, 0..40, 60..200, 60..200],
    ) {
        let mut stage = exact_stage();
        let [left, top, right, bottom] = scissor;
        (stage.samples, stage.state.blend.targets[0]) = (samples, ADD);
        (stage.format, stage.state.scissor) = (Format::R32_FLOAT, Some(Rect { left, top, right, bottom }));
        stage.draw(&triangles.iter().flat_map(|&triangle| vertices(&stage, triangle)).collect::<Vec<_>>());
        let pattern: &[[i64; 2]] = match samples {
            1 => &[[0, 0]],
            2 => &[[4, 4], [-4, -4]],
            4 => &[[-2, -6], [6, -2], [-6, 2], [2, 6]],
            _ => &[[1, -3], [-1, 3], [5, 1], [-3, -5], [-5, 5], [-7, -1], [3, 7], [7, -7]],
        };
        let places = pattern.iter().flat_map(|offset| stage.pixels().map(move |pixel| (pixel, offset)));
        for (([x, y], offset), count) in places.zip(bytemuck::pod_collect_to_vec::<_, f32>(&stage.render().color)) {
            let sample = [i64::from(x) * 256 + 128 + 16 * offset[0], i64::from(y) * 256 + 128 + 16 * offset[1]];
            let is_allowed = (left..right).contains(&(x as i32)) && (top..bottom).contains(&(y as i32));
            let expected = triangles.iter().filter(|&&triangle| is_allowed && covers(triangle, sample)).count();
            prop_assert_eq!(count, expected as f32, "at {}, {} and {:?}", x, y, offset);
        }
    }

    #[test]
    fn a_mesh_with_shared_edges_covers_each_sample_once(
        cells in 1..24usize,
        noise in prop::collection::vec([-0.2..0.2f32, -0.2..0.2, 0.3..3.0], 25 * 25),
        samples in prop::sample::select(vec![1, 4]),
        // The widest meshes pass the guard band, and are clipped.
        extent in prop::sample::select(vec![2.0f32, 3.0, 900.0]),
    ) {
        let mut stage = Stage::new([131, 70], SHOW_VALUE);
        (stage.samples, stage.format, stage.state.blend.targets[0]) = (samples, Format::R32_FLOAT, ADD);
        let vertex = |[i, j]: [usize; 2]| {
            let [dx, dy, w] = noise[i * 25 + j];
            let place = |at: f32| (2.0 * at / cells as f32 - 1.0) * extent * w;
            [[place(i as f32 + dx), place(j as f32 + dy), 0.5 * w, w], ONE]
        };
        let quad = |index: usize| [[0, 0], [1, 0], [1, 1], [0, 0], [1, 1], [0, 1]].map(|[i, j]| vertex([index / cells + i, index % cells + j]));
        stage.draw(&(0..cells * cells).flat_map(quad).collect::<Vec<_>>());
        prop_assert!(bytemuck::pod_collect_to_vec::<_, f32>(&stage.render().color).iter().all(|&count| count == 1.0));
    }

    #[test]
    fn a_line_lights_the_diamonds_that_it_leaves(
        lines in prop::collection::vec((point(64, 0), [-40..40i64, -40..40]), 30),
    ) {
        let mut stage = exact_stage();
        (stage.state.topology, stage.state.blend.targets[0]) = (Topology::LineList, ADD);
        let mut expected = vec![0.0; 150 * 90];
        for &(from, step) in &lines {
            stage.draw(&vertices(&stage, [from, [from[0] + 64 * step[0], from[1] + 64 * step[1]]]));
            // In these steps the walk meets every line through the centres of pixels.
            let steps = step[0].abs().max(step[1].abs()).max(1) * 8;
            let is_near = |pixel: &[u32; 2]| (0..2).all(|axis| (i64::from(pixel[axis]) - from[axis] / 256).abs() < 13);
            for [x, y] in stage.pixels().filter(is_near) {
                let is_inside = |time: i64| {
                    let along = |axis: usize, pixel: u32| (from[axis] - i64::from(pixel) * 256 - 128) * steps + 64 * step[axis] * time;
                    in_diamond([along(0, x), along(1, y)], 128 * steps, step[1].abs() > step[0].abs())
                };
                expected[(y * 150 + x) as usize] += f32::from((0..steps).any(is_inside) && !is_inside(steps));
            }
        }
        for ((pixel, got), expected) in stage.pixels().zip(stage.reds()).zip(expected) {
            prop_assert_eq!(got, expected, "at {:?}", pixel);
        }
    }
}

#[test]
fn positions_snap_to_the_nearest_256th_of_a_pixel() {
    for (left, is_lit) in [(0.5 + 0.4 / 256.0, true), (0.5 + 0.6 / 256.0, false)] {
        let mut stage = Stage::new([2, 2], SHOW_VALUE);
        stage.draw(&[[left, -4.0], [9.0, 0.0], [left, 4.0]].map(|point| stage.at(point, 0.5, ONE)));
        assert_eq!(stage.reds()[0] == 1.0, is_lit, "with the left edge at {left}");
    }
}

#[test]
fn clockwise_is_the_front_unless_told_otherwise() {
    for (cull, front_counter_clockwise, is_drawn) in [
        (Cull::Back, false, true),
        (Cull::Front, false, false),
        (Cull::Back, true, false),
        (Cull::Front, true, true),
    ] {
        for size in [4, 200] {
            let mut stage = Stage::new([size, size], SHOW_VALUE);
            stage.state.rasterizer =
                Rasterizer { cull, front_counter_clockwise, ..Rasterizer::default() };
            stage.cover(0.5, ONE);
            assert!(stage.reds().iter().all(|&red| red == f32::from(is_drawn)));
        }
    }
}

#[test]
fn depth_clipping_keeps_what_lies_between_the_planes() {
    for depth_clip in [true, false] {
        let mut stage = Stage::new([16, 2], SHOW_VALUE);
        stage.state.rasterizer.depth_clip = depth_clip;
        // Depth is 0 at x = 4 and 1 at x = 12.
        stage.draw(
            &[([0.0, -9.0], -0.5), ([32.0, 0.0], 3.5), ([0.0, 9.0], -0.5)]
                .map(|(point, depth)| stage.at(point, depth, ONE)),
        );
        let expected: Vec<f32> =
            stage.pixels().map(|[x, _]| f32::from(!depth_clip || (4..12).contains(&x))).collect();
        assert_eq!(stage.reds(), expected);
    }
}

#[test]
fn a_position_that_is_not_finite_draws_nothing_and_harms_nothing() {
    let mut stage = Stage::new([8, 8], SHOW_VALUE);
    for broken in [
        [f32::NAN, 0.0, 0.5, 1.0],
        [0.0, 0.0, 0.5, f32::NAN],
        [f32::INFINITY, 0.0, 0.5, 1.0],
        [0.0; 4].map(|_| f32::NEG_INFINITY),
    ] {
        stage.draw(&[[[-1.0, 1.0, 0.5, 1.0], ONE], [[1.0, 1.0, 0.5, 1.0], ONE], [broken, ONE]]);
    }
    assert_eq!(stage.reds(), [0.0; 64]);
}

#[test]
fn a_point_is_a_square_of_one_pixel() {
    let mut stage = Stage::new([4, 4], SHOW_VALUE);
    stage.state.topology = Topology::PointList;
    // The second one's top and left edges run through the centre of pixel (2, 2).
    stage.draw(&[[0.6, 1.4], [3.0, 3.0]].map(|point| stage.at(point, 0.5, ONE)));
    let expected: Vec<f32> =
        stage.pixels().map(|pixel| f32::from(pixel == [0, 1] || pixel == [2, 2])).collect();
    assert_eq!(stage.reds(), expected);
}

proptest! {
    #![proptest_config(seeded(48))]

    /// Counting samples changes nothing that is drawn, but rules the quick test out.
    #[test]
    fn the_quick_test_gives_the_bytes_of_the_full_one(
        corners in prop::collection::vec(([-40.0..170f32, -40.0..110.0], -0.1..1.1f32), 60),
        samples in prop::sample::select(vec![1, 2, 4, 8]),
        depth_format in prop::sample::select(vec![Format::D16_UNORM, Format::D24_UNORM_S8_UINT, Format::D32_FLOAT]),
        depth_comparison in prop::sample::select(vec![Comparison::Less, Comparison::LessEqual, Comparison::Greater, Comparison::GreaterEqual]),
        depth_write: bool,
    ) {
        let picture = |occlusion_counter| {
            let mut stage = Stage::new([128, 72], SHOW_VALUE);
            (stage.samples, stage.depth_format) = (samples, Some(depth_format));
            stage.cover(0.5, ONE);
            stage.state.occlusion_counter = occlusion_counter;
            stage.state.depth_stencil = DepthStencil { depth_comparison, depth_write, stencil: None };
            // Twice, so that equal depths meet.
            for red in [0.0, 1.0] {
                let vertex = |&(at, depth): &([f32; 2], f32)| stage.at(at, depth, [red, at[0], at[1], depth]);
                stage.draw(&corners.iter().map(vertex).collect::<Vec<_>>());
            }
            stage.render_with(CodePath::best(), 2)
        };
        let (quick, full) = (picture(None), picture(Some(0)));
        prop_assert!(full.samples_passed[0] > 0);
        prop_assert!(quick.color == full.color && quick.depth == full.depth);
    }
}
