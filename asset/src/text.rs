//! The one decoder for every text file: models, materials, headers and shaders.

use std::{borrow::Cow, convert::Infallible};

use bytes::Bytes;

use crate::{
    budget,
    error::{Result, damaged},
};

const UTF8_MARK: &[u8] = b"\xEF\xBB\xBF";

/// Decodes a text file however it was saved.
///
/// UTF-8, UTF-16 and UTF-32 are told apart by their byte-order mark or their zero bytes, and a
/// byte that is not UTF-8 is taken for Windows-1252. Every line of the result ends in LF or CRLF.
///
/// ```
/// assert_eq!(farpixel_asset::decode_text(b"\xEF\xBB\xBFcaf\xE9\rnext"), "café\nnext");
/// ```
pub fn decode_text(bytes: &[u8]) -> Cow<'_, str> {
    let Ok(text) = decode(bytes, |_| Ok::<_, Infallible>(()));
    text
}

/// As [`decode_text`], for a reader: it pays for any copy.
pub(crate) fn paid_text(bytes: &[u8]) -> Result<Cow<'_, str>> {
    decode(bytes, budget::keep)
}

type Pay<E> = fn(usize) -> Result<(), E>;

fn decode<E>(bytes: &[u8], pay: Pay<E>) -> Result<Cow<'_, str>, E> {
    let text = match decode_wide(bytes, pay)? {
        Some(text) => Cow::Owned(text),
        // DOS tools end a file with Ctrl-Z, and some writers pad it with zeros.
        None => {
            let end = bytes.iter().rposition(|byte| !matches!(byte, 0 | 0x1A)).map_or(0, |i| i + 1);
            decode_narrow(bytes[..end].strip_prefix(UTF8_MARK).unwrap_or(&bytes[..end]), pay)?
        }
    };
    if text.match_indices('\r').any(|(at, _)| text.as_bytes().get(at + 1) != Some(&b'\n')) {
        pay(text.len())?;
        let (mut lines, mut joined) = (text.split('\r'), String::with_capacity(text.len()));
        joined.extend(lines.next());
        joined.extend(lines.flat_map(|line| ["\n", line.strip_prefix('\n').unwrap_or(line)]));
        return Ok(Cow::Owned(joined));
    }
    Ok(text)
}

fn decode_narrow<E>(bytes: &[u8], pay: Pay<E>) -> Result<Cow<'_, str>, E> {
    if let Ok(text) = str::from_utf8(bytes) {
        return Ok(Cow::Borrowed(text));
    }
    let most = bytes.len() + 2 * bytes.iter().filter(|byte| !byte.is_ascii()).count();
    pay(most)?;
    let mut text = String::with_capacity(most);
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        text.extend(chunk.invalid().iter().map(|&byte| windows_1252(byte)));
    }
    Ok(Cow::Owned(text))
}

fn windows_1252(byte: u8) -> char {
    const FROM_0X80: &str = "€\u{81}‚ƒ„…†‡ˆ‰Š‹Œ\u{8D}Ž\u{8F}\u{90}‘’“”•–—˜™š›œ\u{9D}žŸ";
    FROM_0X80.chars().nth(usize::from(byte.wrapping_sub(0x80))).unwrap_or(char::from(byte))
}

/// Decodes UTF-16 or UTF-32, if that is what the bytes are.
fn decode_wide<E>(bytes: &[u8], pay: Pay<E>) -> Result<Option<String>, E> {
    let collect = |characters: &mut dyn Iterator<Item = Option<char>>| {
        let most = bytes.len() / 2 * 3;
        pay(most)?;
        let mut text = String::with_capacity(most);
        text.extend(characters.map(|c| c.unwrap_or(char::REPLACEMENT_CHARACTER)));
        Ok(text)
    };
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let units = bytes.as_chunks().0.iter().map(|&pair| unit(pair));
        collect(&mut char::decode_utf16(units).map(Result::ok))
    };
    let utf32 = |unit: fn([u8; 4]) -> u32| {
        collect(&mut bytes.as_chunks().0.iter().map(|&four| char::from_u32(unit(four))))
    };
    let mut text = match bytes {
        [0xFF, 0xFE, 0, 0, ..] => utf32(u32::from_le_bytes),
        [0, 0, 0xFE, 0xFF, ..] => utf32(u32::from_be_bytes),
        [0xFF, 0xFE, ..] | [9..=126, 0, 9..=126, 0, ..] => utf16(u16::from_le_bytes),
        [0xFE, 0xFF, ..] | [0, 9..=126, 0, 9..=126, ..] => utf16(u16::from_be_bytes),
        _ => return Ok(None),
    }?;
    if text.starts_with('\u{FEFF}') {
        text.remove(0);
    }
    Ok(Some(text))
}

/// Readies a file whose text header may be followed by binary data: wide text becomes UTF-8, and
/// anything else only loses its byte-order mark.
pub(crate) fn narrow(bytes: Bytes) -> Result<Bytes> {
    Ok(match decode_wide(&bytes, budget::keep)? {
        Some(text) => text.into(),
        None if bytes.starts_with(UTF8_MARK) => bytes.slice(UTF8_MARK.len()..),
        None => bytes,
    })
}

/// The trimmed lines of a header, which leave the data after them untouched. They pay for what a
/// reader makes of them, and end early if that is refused.
pub(crate) struct HeaderLines<'a> {
    pub rest: &'a [u8],
    line_end: u8,
}

impl<'a> HeaderLines<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        // The first line decides: after the last one, a LF that follows a CR may be data.
        let first = bytes.iter().position(|byte| matches!(byte, b'\r' | b'\n'));
        let line_end = match first.map(|at| &bytes[at..]) {
            Some([b'\r', b'\n', ..] | [b'\r', b'\r', b'\n', ..] | [b'\n', ..]) | None => b'\n',
            Some(_) => b'\r',
        };
        Self { rest: bytes, line_end }
    }
}

impl<'a> Iterator for HeaderLines<'a> {
    type Item = Cow<'a, str>;

    fn next(&mut self) -> Option<Self::Item> {
        let line = self.rest.split_inclusive(|&byte| byte == self.line_end).next()?;
        self.rest = &self.rest[line.len()..];
        // An entry in a map, and lists of its words and numbers.
        budget::keep(256 + 64 * line.len()).ok()?;
        decode_narrow(line.trim_ascii(), budget::keep).ok()
    }
}

/// Parses a number, also as C runtimes print it: with a decimal comma, or as `1.#QNAN`.
pub(crate) fn number(word: &str) -> Result<f64> {
    word.parse().or_else(|_| {
        let unsigned = word.trim_start_matches(['-', '+']);
        if unsigned.starts_with("1.#") || unsigned.starts_with("nan(") {
            return Ok(f64::NAN);
        }
        word.replacen(',', ".", 1).parse().map_err(|_| damaged!("{} is not a number", quote(word)))
    })
}

/// Parses the next `N` words as numbers.
pub(crate) fn numbers<'a, const N: usize>(
    words: &mut impl Iterator<Item = &'a str>,
) -> Result<[f64; N]> {
    let mut values = [0.0; N];
    for (found, value) in values.iter_mut().enumerate() {
        let word = words.next().ok_or_else(|| damaged!("expected {N} numbers, found {found}"))?;
        *value = number(word)?;
    }
    Ok(values)
}

/// Parses a count or an index.
pub(crate) fn whole_number<T: std::str::FromStr>(word: &str) -> Result<T> {
    word.parse().map_err(|_| damaged!("{} is not a whole number in range", quote(word)))
}

/// Splits a line into its first word and the trimmed rest.
pub(crate) fn keyword(line: &str) -> (&str, &str) {
    let line = line.trim_ascii();
    let end = line.bytes().position(|byte| byte.is_ascii_whitespace()).unwrap_or(line.len());
    (&line[..end], line[end..].trim_ascii_start())
}

/// A file's words for a message: quoted, escaped and cut short.
pub(crate) fn quote(words: &str) -> String {
    match words.char_indices().nth(40) {
        Some((end, _)) => format!("{:?}...", &words[..end]),
        None => format!("{words:?}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_encoding_gives_the_same_text() {
        let text = "v 1 2 3 # “é”\n";
        let little = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let big = |text: &str| text.encode_utf16().flat_map(u16::to_be_bytes).collect();
        let marked = format!("\u{FEFF}{text}");
        let forms: [Vec<u8>; 8] = [
            marked.clone().into_bytes(),
            little(&marked),
            big(&marked),
            little(text),
            big(text),
            marked.chars().flat_map(|c| u32::from(c).to_le_bytes()).collect(),
            b"v 1 2 3 # \x93\xE9\x94\n".into(),
            b"v 1 2 3 # \x93\xE9\x94\r\x1A".into(),
        ];
        for form in forms {
            assert_eq!(decode_text(&form), text, "from {form:?}");
        }
    }

    #[test]
    fn a_header_with_cr_endings_leaves_a_leading_lf_to_the_data() {
        let mut lines = HeaderLines::new(b"ply\rend_header\r\n\x01");
        assert_eq!(lines.nth(1).unwrap(), "end_header");
        assert_eq!(lines.rest, b"\n\x01");
    }

    #[test]
    fn numbers_are_read_as_c_runtimes_print_them() {
        assert_eq!(number("-1,5").unwrap(), -1.5);
        assert!(number("-1.#IND00").unwrap().is_nan());
        assert!(number("1,2,3").is_err());
    }
}
