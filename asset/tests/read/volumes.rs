//! NRRD, MetaImage and NIfTI: their values and their faults.

use std::io::Write;

use farpixel_asset::MemorySource;

use crate::files::{volumes::*, *};

const NRRD: &str = "NRRD0004\n# café\ntype: short\ndimension: 3\nsizes: 3 2 2\nspacings: 0.5 2 3\n";
const META: &str = "ObjectType = Image\nNDims = 3\nDimSize = 3 2 2\nElementSpacing = 0.5 2 3\nElementType = MET_SHORT\n";

fn big() -> Vec<u8> {
    VALUES.map(i16::to_be_bytes).concat()
}

#[track_caller]
fn assert_all_hold_the_values(forms: &[MemorySource]) {
    for (number, form) in forms.iter().enumerate() {
        let volume = volume(form);
        let expected = ([3, 2, 2], [0.5, 2.0, 3.0], [-300.0, 1000.0]);
        assert_eq!((volume.size(), volume.spacing(), volume.range()), expected, "form {number}");
    }
}

#[test]
fn every_form_of_nrrd_holds_the_same_values() {
    let text =
        format!("{NRRD}encoding: text\n\n{}\n", VALUES.map(|value| value.to_string()).join(" "));
    let hex: String = little().iter().map(|byte| format!("{byte:02x}")).collect();
    let detached = |fields: &str| attached(NRRD, &format!("encoding: raw\n{fields}"), &[]);
    let slices = |fields| {
        detached(fields)
            .with_file("s01", little()[..12].to_vec())
            .with_file("s02", little()[12..].to_vec())
    };
    let directions =
        NRRD.replace("spacings: 0.5 2 3", "space directions: (0, 0.5,0) (-2,0,0) (0,0,3)");
    let mut forms = vec![
        attached(NRRD, "encoding: raw\nendian: little\n", &little()),
        attached(NRRD, "encoding: raw\nendian: big\n", &big()),
        attached(
            NRRD,
            "encoding: gzip\nline skip: 2\n",
            &[&b"two\nlines\n"[..], &gzip(&little())].concat(),
        ),
        attached(NRRD, "encoding: gz\nbyte skip: -1\n", &gzip(&[&b"~~~"[..], &little()].concat())),
        attached(NRRD, "encoding: gzip\n", &[gzip(&little()), b"\n".into()].concat()),
        attached(NRRD, "encoding: hex\n", hex.as_bytes()),
        attached(&directions, "encoding: raw\n", &little()),
        detached("byte skip: -1\ndata file: my data.raw")
            .with_file("my data.raw", [&b"~~~"[..], &little()].concat()),
        slices("data file: s%02d 1 2 1"),
        slices("data file: LIST\ns01\ns02"),
    ];
    forms.extend(resaved(&text).iter().map(|saved| file("a.nrrd", saved)));
    assert_all_hold_the_values(&forms);
}

#[test]
fn every_scalar_type_is_read() {
    let types: [(&str, Vec<u8>, f64); 10] = [
        ("signed char", vec![0xFE], -2.0),
        ("uchar", vec![0xFE], 254.0),
        ("int16_t", vec![0xFE, 0xFF], -2.0),
        ("unsigned short", vec![0xFE, 0xFF], 65534.0),
        ("int", (-70_000_i32).to_le_bytes().into(), -7e4),
        ("uint32", 4_000_000_000_u32.to_le_bytes().into(), 4e9),
        ("long long", (-5_000_000_000_i64).to_le_bytes().into(), -5e9),
        ("uint64", 10_000_000_000_000_000_000_u64.to_le_bytes().into(), 1e19),
        ("float", 1.5_f32.to_le_bytes().into(), 1.5),
        ("double", 1e100_f64.to_le_bytes().into(), 1e100),
    ];
    for (name, bytes, value) in types {
        let source = attached(
            "NRRD0001\ndimension: 1\nsizes: 1\nencoding: raw\n",
            &format!("type: {name}\n"),
            &bytes,
        );
        assert_eq!(volume(&source).range(), [value; 2], "{name}");
    }
}

#[test]
fn every_form_of_metaimage_holds_the_same_values() {
    let mut zlib = flate2::write::ZlibEncoder::new(Vec::new(), Default::default());
    zlib.write_all(&little()).unwrap();
    let text = VALUES.map(|value| value.to_string()).join(" ");
    assert_all_hold_the_values(&[
        attached(META, "ElementDataFile = LOCAL", &little()),
        attached(META, "BinaryDataByteOrderMSB = True\nElementDataFile = LOCAL", &big()),
        attached(META, "CompressedData = True\nElementDataFile = LOCAL", &zlib.finish().unwrap()),
        attached(META, "BinaryData = False\nElementDataFile = LOCAL", text.as_bytes()),
        attached(META, "HeaderSize = -1\nElementDataFile = a.raw", &[])
            .with_file("A.RAW", [&b"~~~"[..], &little()].concat()),
    ]);
}

#[test]
fn every_form_of_nifti_holds_the_same_values() {
    let header = |changes: &[(usize, &[u8])]| {
        let mut header = nifti(&[3, 2, 2], 4, [0.5, 2.0, 3.0]);
        changes.iter().for_each(|(at, bytes)| put(&mut header, *at, bytes));
        header
    };
    let single = |header: Vec<u8>, data: Vec<u8>| file("a.nii", [header, data].concat());
    let mut swapped = header(&[]);
    swapped[..4].reverse();
    swapped[40..76].chunks_mut(2).for_each(<[u8]>::reverse);
    swapped[76..120].chunks_mut(4).for_each(<[u8]>::reverse);
    let pair = header(&[(344, b"ni1"), (108, &[0; 4])]);
    let mut scaled = VALUES.map(|value| (f32::from(value) - 10.0) / 2.0);
    scaled[3] = f32::NAN;
    assert_all_hold_the_values(&[
        single(header(&[]), little()),
        single(swapped, big()),
        file("a.nii.gz", gzip(&[header(&[]), little()].concat())),
        file("a.hdr", &pair).with_file("a.img", little()),
        file("a.img.gz", gzip(&little())).with_file("a.hdr", pair),
        single(header(&[(112, &floats(&[f32::NAN, 5.0]))]), little()),
        single(header(&[(112, &floats(&[0.0, 5.0]))]), little()),
        single(header(&[(70, &[16]), (112, &floats(&[2.0, 10.0]))]), floats(&scaled)),
        single(header(&[(40, &[4]), (48, &[2])]), [little(), vec![0x7F; 24]].concat()),
    ]);
}

#[test]
fn a_damaged_or_greedy_volume_names_its_cause() {
    let sized = |sizes: &str| NRRD.replace("3 2 2", sizes);
    assert_refused(
        &attached(NRRD, "encoding: raw\n", &[0; 23]),
        "promises 24 bytes of voxels, but the data holds 23",
    );
    assert_refused(
        &attached(&sized("1000 1000 1000"), "encoding: raw\n", &[0; 9]),
        "promises 2000000000 bytes",
    );
    assert_refused(
        &attached(&sized("9 9 99999"), "encoding: raw\n", &[]),
        "99999 voxels along an axis",
    );
    assert_refused(
        &attached(&sized("1000 1000 1000"), "encoding: gzip\n", &gzip(&[0; 9999])),
        "far smaller compressed",
    );
    assert_refused(&attached(NRRD, "encoding: raw\nbyte skip: -5\n", &little()), "-5");
    assert_refused(&attached(NRRD, "encoding: rle\n", &[]), "\"rle\" is not supported");
    let mut flipped = gzip(&little());
    let checksum = flipped.len() - 6;
    flipped[checksum] ^= 1;
    assert_refused(&attached(NRRD, "encoding: gzip\n", &flipped), "compressed data is damaged");
    assert_refused(&file("a.nii", &nifti(&[1], 2, [1.0; 3])[..200]), "ends inside its header");
    assert_refused(
        &file("a.nii", [nifti(&[1], 16, [1.0; 3]), floats(&[f32::NAN])].concat()),
        "every voxel is NaN",
    );
}
