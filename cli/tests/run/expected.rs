//! Pictures worked out from Direct3D's rules, and the examples in a page of the manual.

use image::RgbaImage;

/// A place in pixels, and a colour from 0 to 255.
pub type Corner = ([f64; 2], [f64; 3]);

/// Checks every pixel of an opaque picture, to within one step of 8 bits.
#[track_caller]
pub fn assert_picture(picture: &RgbaImage, side: u32, color: impl Fn(f64, f64) -> [f64; 3]) {
    assert_eq!(picture.dimensions(), (side, side));
    for (x, y, pixel) in picture.enumerate_pixels() {
        let expected = color(x.into(), y.into());
        let is_near = (0..3).all(|n| (f64::from(pixel[n]) - expected[n]).abs() < 1.0);
        assert!(is_near && pixel[3] == 255, "at {x}, {y}: {pixel:?}, not {expected:?}");
    }
}

/// The colour of a clockwise triangle at a point, if it covers that by the top-left rule.
pub fn shade(corners: [Corner; 3], [x, y]: [f64; 2]) -> Option<[f64; 3]> {
    let (mut sum, mut area) = ([0.0; 3], 0.0);
    for (index, (_, color)) in corners.into_iter().enumerate() {
        let [from, to] = [1, 2].map(|step| corners[(index + step) % 3].0);
        let (dx, dy) = (to[0] - from[0], to[1] - from[1]);
        let weight = dx * (y - from[1]) - dy * (x - from[0]);
        let is_top_or_left = dy < 0.0 || dy == 0.0 && dx > 0.0;
        if weight < 0.0 || weight == 0.0 && !is_top_or_left {
            return None;
        }
        sum = [0, 1, 2].map(|n| sum[n] + weight * color[n]);
        area += weight;
    }
    Some(sum.map(|channel| channel / area))
}

/// The Direct3D 11 triangle of the examples, sampled at the middle of each pixel.
#[track_caller]
pub fn assert_triangle(picture: &RgbaImage, side: u32) {
    let place = |x: f64, y: f64| [1.0 + x, 1.0 - y].map(|it| it * f64::from(side) / 2.0);
    let corners = [
        (place(0.0, 0.5), [0.0, 0.0, 127.5]),
        (place(0.5, -0.5), [127.5, 0.0, 0.0]),
        (place(-0.5, -0.5), [0.0, 127.5, 0.0]),
    ];
    assert_picture(picture, side, |x, y| shade(corners, [x + 0.5, y + 0.5]).unwrap_or([255.0; 3]));
}

/// The fenced blocks of one language in a Markdown page.
pub fn blocks<'a>(page: &'a str, language: &str) -> Vec<&'a str> {
    let fenced = page.split("```").skip(1).step_by(2);
    fenced.filter_map(|block| block.strip_prefix(language)?.strip_prefix('\n')).collect()
}
