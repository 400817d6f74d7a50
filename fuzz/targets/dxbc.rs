//! Loads DXBC within the memory that it asks for. The checksum is cleared, so that changes get past it.
#![no_main]

#[path = "../../tests/counting.rs"]
mod counting;

const UNPAID_BYTES: u64 = 64 << 10;

farpixel_fuzz::target!(load);

fn load(bytes: &[u8]) -> bool {
    let mut blob = bytes.to_vec();
    blob.iter_mut().take(20).skip(4).for_each(|byte| *byte = 0);
    let allows = |bytes| {
        counting::grant(bytes);
        true
    };
    let (result, heap) = counting::measure(|| farpixel_shader::dxbc::load_within(&blob, &allows));
    assert!(heap.unpaid <= UNPAID_BYTES, "{heap:?}");
    result.is_ok()
}
