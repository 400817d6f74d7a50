//! A stream's frames in each channel order, read back by other decoders.

use farpixel_picture::{ChannelOrder, Pixels, jpeg, png, tiles};

/// Each order's bytes for an orange pixel, and the RGBA that they mean.
const ORANGE: [(ChannelOrder, [u8; 4], [u8; 4]); 3] = [
    (ChannelOrder::Rgba, [250, 120, 10, 40], [250, 120, 10, 40]),
    (ChannelOrder::Bgra, [10, 120, 250, 40], [250, 120, 10, 40]),
    (ChannelOrder::Bgrx, [10, 120, 250, 40], [250, 120, 10, 255]),
];

fn first_pixel(file: &[u8]) -> [u8; 4] {
    image::load_from_memory(file).unwrap().into_rgba8().get_pixel(0, 0).0
}

#[test]
fn png_keeps_a_frame_and_jpeg_ignores_its_alpha() {
    for (order, stored, meant) in ORANGE {
        let (bytes, mut lossless, mut lossy) = (stored.repeat(64), Vec::new(), Vec::new());
        png::write_frame(Pixels::new([8, 8], order, &bytes), &mut lossless).unwrap();
        jpeg::write_frame(Pixels::new([8, 8], order, &bytes), 95, &mut lossy).unwrap();
        assert_eq!(first_pixel(&lossless), meant, "{order:?}");
        let shown = first_pixel(&lossy);
        assert!((0..3).all(|at| shown[at].abs_diff(meant[at]) <= 2), "{shown:?} from {order:?}");
    }
}

#[test]
fn jpeg_refuses_a_side_that_it_cannot_store() {
    let bytes = vec![0; 4 << 16];
    let error = jpeg::write_frame(Pixels::rgba([1 << 16, 1], &bytes), 90, &mut Vec::new());
    assert_eq!(error.unwrap_err().to_string(), "the format holds at most 65535 pixels a side");
}

#[test]
fn a_png_file_is_read_back_into_rows_of_its_own_size_only() {
    for bytes in [[1, 2, 3, 255, 5, 6, 7, 255], [1, 2, 3, 4, 5, 6, 7, 8]] {
        let (mut file, mut read) = (Vec::new(), [0; 8]);
        png::write_file(Pixels::rgba([1, 2], &bytes), &mut file).unwrap();
        png::read_rows(&file, [1, 2], &mut read.chunks_mut(4)).unwrap();
        assert_eq!(read, bytes);
        assert!(png::read_rows(&file, [2, 1], &mut read.chunks_mut(8)).is_err());
        assert!(png::read_rows(&file[..50], [1, 2], &mut read.chunks_mut(4)).is_err());
    }
}

#[test]
fn only_tiles_that_differ_from_a_frame_of_the_same_shape_are_sent() {
    let (size, before) = ([66, 65], vec![0; 4 * 66 * 65]);
    let mut after = before.clone();
    after[4 * (64 * 66 + 65)] = 9;
    let since = |previous| tiles::changed(Pixels::rgba(size, &after), previous);

    let [corner] = &since(Some(Pixels::rgba(size, &before)))[..] else { panic!("not one tile") };
    assert_eq!((corner.origin, corner.size), ([64, 64], [2, 1]));
    assert_eq!(lz4_flex::decompress(&corner.lz4, 8).unwrap(), [0, 0, 0, 0, 9, 0, 0, 0]);
    let other_order = Pixels::new(size, ChannelOrder::Bgra, &after);
    for unlike in [None, Some(Pixels::rgba([65, 66], &after)), Some(other_order)] {
        assert_eq!(since(unlike).len(), 4);
    }
}
