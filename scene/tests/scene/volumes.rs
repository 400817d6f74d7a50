//! How volumes are drawn.

use farpixel_scene::{Color, MemorySource, Mode, Options, View};

use crate::{files::volumes::*, support::*};

/// Voxels towards the right, the front and the top, and their spacing.
const SIZE: [usize; 3] = [20, 16, 10];
const SPACING: [f32; 3] = [1.0, 1.25, 2.0];

/// A bright block at the subject's right, front and top, and a dimmer one opposite.
fn phantom([right, front, top]: [usize; 3]) -> u8 {
    match (right / 10, front / 8, top / 5) {
        (1, 1, 1) => 200,
        (0, 0, 0) => 120,
        _ => 0,
    }
}

/// Stores the phantom along these axes of RAS, each forwards (1) or backwards (-1). Returns the
/// sizes, each axis's step through space, and the voxels.
fn stored(axes: [(usize, i8); 3]) -> ([usize; 3], [[f32; 3]; 3], Vec<u8>) {
    let size = axes.map(|(axis, _)| SIZE[axis]);
    let voxel = |at: usize| {
        let mut place = [0; 3];
        for (index, (axis, sign)) in
            [at % size[0], at / size[0] % size[1], at / size[0] / size[1]].into_iter().zip(axes)
        {
            place[axis] = if sign > 0 { index } else { SIZE[axis] - 1 - index };
        }
        phantom(place)
    };
    let steps = axes.map(|(axis, sign)| {
        [0, 1, 2].map(|i| if i == axis { SPACING[axis] * f32::from(sign) } else { 0.0 })
    });
    (size, steps, (0..size.iter().product()).map(voxel).collect())
}

const RAS: [(usize, i8); 3] = [(0, 1), (1, 1), (2, 1)];

fn phantom_nrrd(axes: [(usize, i8); 3], unit: f32) -> MemorySource {
    let ([x, y, z], steps, voxels) = stored(axes);
    let directions =
        steps.map(|[r, a, s]| format!("({},{},{})", -r * unit, -a * unit, s * unit)).join(" ");
    let fields = format!(
        "sizes: {x} {y} {z}\nspace: left-posterior-superior\nspace directions: {directions}\n"
    );
    attached("NRRD0004\ntype: uchar\ndimension: 3\nencoding: raw\n", &fields, &voxels)
}

#[test]
fn every_axis_order_gives_one_picture() {
    let mut forms = Vec::new();
    for axes in [[(0, -1), (1, 1), (2, 1)], [(2, 1), (0, -1), (1, -1)], [(1, 1), (0, 1), (2, -1)]] {
        let (size, steps, voxels) = stored(axes);
        forms.push(phantom_nrrd(axes, 1.0));

        let mut header = nifti(&size.map(|side| side as i16), 2, [9.0; 3]);
        header[254] = 1;
        (0..3).for_each(|row| {
            put(&mut header, 280 + 16 * row, &floats(&steps.map(|step| step[row])))
        });
        forms.push(file("a.nii", [header, voxels.clone()].concat()));

        let matrix = steps.map(|[r, a, s]| {
            format!("{} {} {}", -r.clamp(-1.0, 1.0), -a.clamp(-1.0, 1.0), s.clamp(-1.0, 1.0))
        });
        let ([x, y, z], [dx, dy, dz]) = (size, axes.map(|(axis, _)| SPACING[axis]));
        let fields = format!(
            "DimSize = {x} {y} {z}\nElementSpacing = {dx} {dy} {dz}\nTransformMatrix = {}\n",
            matrix.join(" ")
        );
        forms.push(attached(
            &format!("NDims = 3\nElementType = MET_UCHAR\n{fields}"),
            "ElementDataFile = LOCAL",
            &voxels,
        ));
    }
    // By its qform, a half turn about Y with the last axis flipped; and by its voxel sizes alone.
    let plain = nifti(&SIZE.map(|side| side as i16), 2, SPACING);
    let mut turned = plain.clone();
    turned[252] = 1;
    put(&mut turned, 76, &floats(&[-1.0]));
    put(&mut turned, 256, &floats(&[0.0, 1.0, 0.0]));
    forms.push(file("a.nii", [turned, stored([(0, -1), (1, 1), (2, 1)]).2].concat()));
    forms.push(file("a.nii", [plain, stored(RAS).2].concat()));
    // The unit of length changes nothing either.
    forms.push(phantom_nrrd(RAS, 1024.0));
    assert_same_picture(&phantom_nrrd(RAS, 1.0), &forms);
    assert_eq!(volume(&phantom_nrrd([(2, 1), (0, -1), (1, -1)], 1.0)).orientation(), "SLP");
}

fn greys(mode: Mode, view: Option<View>) -> Options {
    with(small(), |options| {
        (options.mode, options.view, options.orthographic) = (Some(mode), view, true);
        (options.window, options.background) = (Some([0.0, 255.0]), Some(Color([0, 0, 0, 255])));
    })
}

#[test]
fn a_subject_that_faces_us_has_its_right_on_our_left() {
    let quarters =
        |options: &Options| draw(&phantom_nrrd(RAS, 1.0), options).quarters().map(|pixel| pixel[0]);
    assert_eq!(quarters(&greys(Mode::Mip, Some(View::Front))), [200, 0, 0, 120]);
    assert_eq!(quarters(&greys(Mode::Mip, Some(View::Left))), [200, 0, 0, 120]);
    assert_eq!(quarters(&greys(Mode::Mip, Some(View::Right))), [0, 200, 120, 0]);
    // An axial slice is seen from the feet, with the front at the top.
    assert_eq!(
        quarters(&with(greys(Mode::Slice, None), |options| options.slice = 1.0)),
        [200, 0, 0, 0]
    );
    assert_eq!(
        quarters(&with(greys(Mode::Slice, None), |options| options.slice = 0.0)),
        [0, 0, 0, 120]
    );
}

#[test]
fn an_isosurface_holds_what_is_above_its_value() {
    let options = with(greys(Mode::Iso, Some(View::Front)), |options| options.iso = Some(60.0));
    let geometry = with_renderer(&phantom_nrrd(RAS, 1.0), &options, async |r| {
        r.draw_geometry(0).await.unwrap()
    });
    let depth = |x: usize, y: usize| geometry.depth.to_floats()[y * SIDE + x];
    assert_eq!((depth(48, 16), depth(16, 48)), (0.0, 0.0));
    // The blocks' fronts are 8 voxels apart, and 60 lies 0.2 of a voxel outside the brighter one.
    assert!(
        (depth(48, 48) - depth(16, 16) - 8.2 * 1.25).abs() < 0.05,
        "{}",
        depth(48, 48) - depth(16, 16)
    );
    let normal = &geometry.normals.to_floats()[3 * (16 * SIDE + 16)..][..3];
    assert!(normal[1] > 0.999, "{normal:?}");
}

#[test]
fn opacity_follows_length_whatever_the_voxels_or_the_view() {
    let center_alpha = |size: [usize; 3], view| {
        let [x, y, z] = size;
        let [dx, dy, dz] = size.map(|side| 1.0 / side as f64);
        let fields = format!("sizes: {x} {y} {z}\nspacings: {dx} {dy} {dz}\n");
        let cube = attached(
            "NRRD0004\ntype: uchar\ndimension: 3\nencoding: raw\n",
            &fields,
            &vec![15; x * y * z],
        );
        let options = with(greys(Mode::Composite, Some(view)), |options| {
            options.background = Some(Color([0; 4]))
        });
        f64::from(draw(&cube, &options).center()[3]) / 255.0
    };
    // Extinction is 220 times the windowed value squared, for each radius; a side is 1.155 radii.
    let expected = 1.0 - (-220.0 * (15.0_f64 / 255.0).powi(2) * 1.155).exp();
    for (size, view) in
        [([40; 3], View::Front), ([40, 400, 24], View::Front), ([40, 400, 24], View::Top)]
    {
        let alpha = center_alpha(size, view);
        assert!(
            (alpha - expected).abs() < 0.02,
            "{alpha} for {size:?} from {view:?}, not {expected}"
        );
    }
}

#[test]
fn a_ct_shows_its_bone_and_any_other_scan_its_surface() {
    let scan = |[air, tissue, bone]: [i16; 3]| {
        let voxel = |at: i32| match [at % 32, at / 32 % 32, at / 1024].map(|i| (2 * i - 31).abs()) {
            [0..8, 0..8, 0..28] => bone,
            [0..28, 0..28, 0..28] => tissue,
            _ => air,
        };
        let voxels: Vec<u8> = (0..32 * 1024).flat_map(|at| voxel(at).to_le_bytes()).collect();
        let source = attached(
            "NRRD0004\ntype: short\ndimension: 3\nsizes: 32 32 32\n",
            "encoding: raw\n",
            &voxels,
        );
        let picture = draw(&source, &head_on());
        (picture.center()[3], picture.at(16, 32)[3])
    };
    assert_eq!(scan([-1000, 40, 1200]), (255, 0));
    assert_eq!(scan([3, 400, 520]), (255, 255));
}
