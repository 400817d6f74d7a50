//! Which instructions to draw with. No choice here changes a pixel.

/// A level of SIMD instructions.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Simd {
    /// Whatever every processor of this architecture has.
    Portable,
    /// AVX2 with FMA.
    Avx2,
    /// AVX-512 F, DQ, BW and VL.
    Avx512,
}

impl Simd {
    /// The highest level that this processor has.
    pub fn detected() -> Self {
        #[cfg(target_arch = "x86_64")]
        if fearless_simd::Level::new().as_avx2().is_some() {
            use std::is_x86_feature_detected as has;
            let wide = has!("avx512f") && has!("avx512dq") && has!("avx512bw") && has!("avx512vl");
            return if wide { Self::Avx512 } else { Self::Avx2 };
        }
        Self::Portable
    }
}

/// How shaders and kernels run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct CodePath {
    /// The highest level to use; the processor's own limit applies too.
    pub simd: Simd,
    /// Whether to compile shaders to machine code where the level allows it.
    pub jit: bool,
}

/// An environment variable that chooses the code path has a value with no meaning.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{variable} is {given:?}, but must be {allowed}")]
pub struct CodePathError {
    variable: &'static str,
    given: String,
    allowed: &'static str,
}

fn setting<T: Copy>(
    variable: &'static str,
    allowed: &'static str,
    choices: &[(&str, T)],
) -> Result<Option<T>, CodePathError> {
    let Some(given) = std::env::var_os(variable).filter(|given| !given.is_empty()) else {
        return Ok(None);
    };
    let given = given.to_string_lossy().into_owned();
    let choice = choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(&given));
    choice.map(|choice| Some(choice.1)).ok_or(CodePathError { variable, given, allowed })
}

impl CodePath {
    /// The fastest path of this processor.
    pub fn best() -> Self {
        Self { simd: Simd::detected(), jit: true }
    }

    /// The fastest path that `FARPIXEL_SIMD` and `FARPIXEL_JIT` allow.
    pub fn from_env() -> Result<Self, CodePathError> {
        let levels = [("portable", Simd::Portable), ("avx2", Simd::Avx2), ("avx512", Simd::Avx512)];
        let ceiling = setting("FARPIXEL_SIMD", "portable, avx2 or avx512", &levels)?;
        let jit = setting("FARPIXEL_JIT", "0 or 1", &[("0", false), ("1", true)])?;
        let simd = Simd::detected().min(ceiling.unwrap_or(Simd::Avx512));
        Ok(Self { simd, jit: jit.unwrap_or(true) })
    }

    /// Every distinct path of this processor, the portable interpreter first.
    pub fn available() -> Vec<Self> {
        let all = [
            (Simd::Portable, false),
            (Simd::Avx2, false),
            (Simd::Avx2, true),
            (Simd::Avx512, true),
        ];
        let usable = all.into_iter().filter(|(simd, _)| *simd <= Simd::detected());
        usable.map(|(simd, jit)| Self { simd, jit }).collect()
    }

    /// The level for kernels written in Rust, which go no higher than AVX2.
    pub fn level(self) -> fearless_simd::Level {
        #[cfg(target_arch = "x86_64")]
        if let (true, Some(avx2)) =
            (self.simd > Simd::Portable, fearless_simd::Level::new().as_avx2())
        {
            return fearless_simd::Level::Avx2(avx2);
        }
        fearless_simd::Level::baseline()
    }
}
