//! Encoders that read a row at a time.

use std::io::{self, Cursor};

use farpixel_picture::{RowSource, TightRows, jpeg, png};

/// Three pixels wide, and without the rows from `good` on.
struct CutShort {
    good: u32,
}

impl RowSource<u8> for CutShort {
    fn size(&self) -> [u32; 2] {
        [3, 40]
    }

    fn row(&mut self, y: u32) -> io::Result<&[u8]> {
        if y < self.good { Ok(&[7; 12]) } else { Err(io::Error::other("cut short")) }
    }
}

#[test]
fn a_row_that_cannot_be_read_fails_the_file() {
    for write in [png::write_rows, jpeg::write_rows] {
        for good in [0, 17, 39] {
            let error = write(&mut CutShort { good }, &mut Cursor::new(Vec::new())).unwrap_err();
            assert_eq!(error.to_string(), "cut short");
        }
    }
}

#[test]
fn png_keeps_alpha_that_only_the_last_pixel_has() {
    let (mut rgba, mut file) = (vec![255; 4 * 6], Vec::new());
    rgba[23] = 254;
    png::write_rows(&mut TightRows::new([2, 3], &rgba), &mut file).unwrap();
    assert_eq!(image::load_from_memory(&file).unwrap().into_rgba8().into_raw(), rgba);
    assert!(!png::is_opaque(Cursor::new(&file)));

    file.clear();
    png::write_rows(&mut TightRows::new([2, 2], &rgba[..16]), &mut file).unwrap();
    assert!(png::is_opaque(Cursor::new(&file)));
}
