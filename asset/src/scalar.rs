//! The number types that binary files store.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum NumberType {
    I8,
    U8,
    I16,
    U16,
    I32,
    U32,
    I64,
    U64,
    F32,
    F64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Endian {
    Little,
    Big,
}

impl NumberType {
    /// By any of the names that C, PLY and NRRD give it.
    pub fn named(name: &str) -> Option<Self> {
        let name = name.to_ascii_lowercase();
        let words: Vec<&str> = name.split_ascii_whitespace().collect();
        Some(match words.join(" ").trim_end_matches("_t") {
            "char" | "signed char" | "int8" => Self::I8,
            "uchar" | "unsigned char" | "uint8" => Self::U8,
            "short" | "short int" | "signed short" | "signed short int" | "int16" => Self::I16,
            "ushort" | "unsigned short" | "unsigned short int" | "uint16" => Self::U16,
            "int" | "signed int" | "int32" => Self::I32,
            "uint" | "unsigned int" | "uint32" => Self::U32,
            "longlong"
            | "long long"
            | "long long int"
            | "signed long long"
            | "signed long long int"
            | "int64" => Self::I64,
            "ulonglong" | "unsigned long long" | "unsigned long long int" | "uint64" => Self::U64,
            "float" | "float32" => Self::F32,
            "double" | "float64" => Self::F64,
            _ => return None,
        })
    }

    pub fn size(self) -> usize {
        match self {
            Self::I8 | Self::U8 => 1,
            Self::I16 | Self::U16 => 2,
            Self::I32 | Self::U32 | Self::F32 => 4,
            Self::I64 | Self::U64 | Self::F64 => 8,
        }
    }

    /// The value that stands for 1 where the type is normalized.
    pub fn full_scale(self) -> f64 {
        match self {
            Self::I8 => i8::MAX.into(),
            Self::U8 => u8::MAX.into(),
            Self::I16 => i16::MAX.into(),
            Self::U16 => u16::MAX.into(),
            _ => 1.0,
        }
    }

    /// Reads the value at the start of `bytes`, which must hold it.
    #[inline(always)]
    pub fn read(self, bytes: &[u8], endian: Endian) -> f64 {
        macro_rules! read {
            ($type:ty) => {{
                let bytes = *bytes.first_chunk().expect("the caller checked the length");
                match endian {
                    Endian::Little => <$type>::from_le_bytes(bytes) as f64,
                    Endian::Big => <$type>::from_be_bytes(bytes) as f64,
                }
            }};
        }
        match self {
            Self::I8 => read!(i8),
            Self::U8 => read!(u8),
            Self::I16 => read!(i16),
            Self::U16 => read!(u16),
            Self::I32 => read!(i32),
            Self::U32 => read!(u32),
            Self::I64 => read!(i64),
            Self::U64 => read!(u64),
            Self::F32 => read!(f32),
            Self::F64 => read!(f64),
        }
    }
}
