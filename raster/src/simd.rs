//! Small helpers for the kernels that are written in Rust.
//!
//! Invariant: kernels use only operations that round alike at every level, so `mul_add_precise`
//! and never `mul_add`; and no `min` or `max` of a NaN.

use fearless_simd::prelude::*;
use fearless_simd::{i32x8, u32x4, u32x8};

/// Runs an expression as a function of its own, at the level of a SIMD token. So it has all the
/// registers to itself, and a profile shows it by this name.
macro_rules! kernel {
    ($name:ident, $simd:expr, $body:expr) => {{
        #[cfg(target_arch = "x86_64")]
        mod avx2 {
            /// The features that fearless_simd's `Avx2` token stands for.
            #[target_feature(
                enable = "avx2,bmi1,bmi2,cmpxchg16b,f16c,fma,fxsr,lzcnt,movbe,popcnt,xsave"
            )]
            pub fn $name<R>(body: impl FnOnce() -> R) -> R {
                body()
            }
        }
        // It has no features, so the function above cannot be inlined into it. The bound makes the
        // closure `FnOnce` alone: any other is called through a shim that has none either.
        #[inline(never)]
        fn $name<S: fearless_simd::Simd, R>(_simd: S, body: impl FnOnce() -> R) -> R {
            #[cfg(target_arch = "x86_64")]
            #[allow(unsafe_code, reason = "`Simd::vectorize` gives every kernel the same name")]
            if _simd.level().as_avx2().is_some() {
                // SAFETY: a token of that level exists only where the processor has the features.
                return unsafe { avx2::$name(body) };
            }
            body()
        }
        $name(
            $simd,
            #[inline(always)]
            || $body,
        )
    }};
}

/// As `kernel!`, from code that has no token. It is compiled only for the levels that we use.
macro_rules! with_simd {
    ($name:ident, $level:expr, $simd:ident => $body:expr) => {{
        let level: fearless_simd::Level = $level;
        #[cfg(target_arch = "x86_64")]
        match (level.as_avx2(), level.as_sse2()) {
            (Some($simd), _) => $crate::simd::kernel!($name, $simd, $body),
            (_, Some($simd)) => $crate::simd::kernel!($name, $simd, $body),
            _ => unreachable!("every x86-64 processor has SSE2"),
        }
        #[cfg(not(target_arch = "x86_64"))]
        fearless_simd::dispatch!(level, $simd => $crate::simd::kernel!($name, $simd, $body))
    }};
}
pub(crate) use {kernel, with_simd};

#[cfg(target_arch = "x86_64")]
mod avx2 {
    use std::arch::x86_64::*;

    fearless_simd::kernel!(
        #[inline(always)]
        pub(super) fn prefetch(avx2: Avx2, byte: *const i8) {
            _mm_prefetch::<_MM_HINT_T0>(byte)
        }
    );

    fearless_simd::kernel!(
        #[inline(always)]
        pub(super) fn permute(avx2: Avx2, lanes: __m256i, from: u64) -> __m256i {
            _mm256_permutevar8x32_epi32(lanes, _mm256_cvtepu8_epi32(_mm_cvtsi64_si128(from as i64)))
        }
    );

    fearless_simd::kernel!(
        #[inline(always)]
        pub(super) fn transpose(avx2: Avx2, rows: [__m256i; 4]) -> [__m256i; 4] {
            let [a, b, c, d] = rows;
            let (ab_low, ab_high) = (_mm256_unpacklo_epi32(a, b), _mm256_unpackhi_epi32(a, b));
            let (cd_low, cd_high) = (_mm256_unpacklo_epi32(c, d), _mm256_unpackhi_epi32(c, d));
            [
                _mm256_unpacklo_epi64(ab_low, cd_low),
                _mm256_unpackhi_epi64(ab_low, cd_low),
                _mm256_unpacklo_epi64(ab_high, cd_high),
                _mm256_unpackhi_epi64(ab_high, cd_high),
            ]
        }
    );
}

/// Asks for an element to be brought near, if there is one, so that a later access need not wait.
#[inline(always)]
pub(crate) fn prefetch<S: Simd, T>(_simd: S, _list: &[T], _index: usize) {
    #[cfg(target_arch = "x86_64")]
    if let Some(avx2) = _simd.level().as_avx2() {
        avx2::prefetch(avx2, _list.as_ptr().wrapping_add(_index).cast());
    }
}

/// Lane `i` takes the lane that byte `i` of `from` names.
#[inline(always)]
fn permute<S: Simd>(simd: S, lanes: u32x8<S>, from: u64) -> u32x8<S> {
    #[cfg(target_arch = "x86_64")]
    if let Some(avx2) = simd.level().as_avx2() {
        return bytemuck::cast::<_, [u32; 8]>(avx2::permute(
            avx2,
            bytemuck::cast(lanes.to_array()),
            from,
        ))
        .simd_into(simd);
    }
    u32x8::from_fn(simd, |lane| lanes[(from >> (8 * lane)) as usize & 7])
}

/// For each mask of 8 lanes: the set lanes in order, and for each lane how many set ones precede it.
static PACKING: [[u64; 256]; 2] = {
    let mut tables = [[0; 256]; 2];
    let mut index = 0;
    while index < 256 * 8 {
        let (mask, lane) = (index / 8, index % 8);
        let before = (mask as u64 & ((1 << lane) - 1)).count_ones() as u64;
        if mask >> lane & 1 == 1 {
            tables[0][mask] |= (lane as u64) << (8 * before);
        }
        tables[1][mask] |= before << (8 * lane);
        index += 1;
    }
    tables
};

/// The set lanes of a mask, one in each byte from the lowest.
#[inline(always)]
pub(crate) fn set_lanes(mask: u8) -> u64 {
    PACKING[0][usize::from(mask)]
}

/// Moves the lanes of a mask to the front.
#[inline(always)]
pub(crate) fn compress<S: Simd>(simd: S, lanes: u32x8<S>, mask: u8) -> u32x8<S> {
    permute(simd, lanes, set_lanes(mask))
}

/// Spreads the first lanes over those of a mask.
#[inline(always)]
pub(crate) fn expand<S: Simd>(simd: S, lanes: u32x8<S>, mask: u8) -> u32x8<S> {
    permute(simd, lanes, PACKING[1][usize::from(mask)])
}

/// Transposes the 4x4 matrix in each half of four vectors.
#[inline(always)]
pub(crate) fn transpose<S: Simd>(simd: S, [a, b, c, d]: [u32x8<S>; 4]) -> [u32x8<S>; 4] {
    let rows = [a.to_array(), b.to_array(), c.to_array(), d.to_array()];
    let vectors = |[a, b, c, d]: [[u32; 8]; 4]| {
        [a.simd_into(simd), b.simd_into(simd), c.simd_into(simd), d.simd_into(simd)]
    };
    #[cfg(target_arch = "x86_64")]
    if let Some(avx2) = simd.level().as_avx2() {
        return vectors(bytemuck::cast(avx2::transpose(avx2, bytemuck::cast(rows))));
    }
    vectors(std::array::from_fn(|row| {
        std::array::from_fn(|lane| rows[lane % 4][lane / 4 * 4 + row])
    }))
}

/// Turns eight records of four words into four vectors.
#[inline(always)]
pub(crate) fn gather<'a, S: Simd>(
    simd: S,
    record: impl Fn(usize) -> &'a [u32; 4],
) -> [u32x8<S>; 4] {
    macro_rules! pair {
        ($lane:literal) => {
            u32x4::load_array_ref(simd, record($lane))
                .combine(u32x4::load_array_ref(simd, record($lane + 4)))
        };
    }
    transpose(simd, [pair!(0), pair!(1), pair!(2), pair!(3)])
}

/// An element whose index is known to be in range. Unlike a bounds check this does not branch, so
/// the compiler need not keep every index of a gather until it has checked them all.
#[inline(always)]
pub(crate) fn known<T>(list: &[T], index: usize) -> &T {
    debug_assert!(index < list.len());
    &list[index.min(list.len().checked_sub(1).expect("the list is not empty"))]
}

/// A bit for each lane that is negative. Masks kept in signs stay in vector registers, where the
/// compiler would narrow and widen those of comparisons.
#[inline(always)]
pub(crate) fn signs<S: Simd>(lanes: i32x8<S>) -> u8 {
    lanes.simd_lt(0).to_bitmask() as u8
}

/// The reverse of [`signs`], for sixteen lanes. The other bits are garbage.
#[inline(always)]
pub(crate) fn as_signs<S: Simd>(simd: S, mask: u16) -> [i32x8<S>; 2] {
    let (all, by) =
        (i32x8::splat(simd, mask.into()), i32x8::from_fn(simd, |lane| 31 - lane as i32));
    [all << by, all << (by - 8)]
}

/// The positions of a mask's set bits, from the lowest.
#[inline(always)]
pub(crate) fn set_bits(mut mask: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let bit = (mask != 0).then_some(mask.trailing_zeros() as usize);
        // Subtracting one borrows up to the lowest set bit, so this clears just that bit.
        mask &= mask.wrapping_sub(1);
        bit
    })
}
