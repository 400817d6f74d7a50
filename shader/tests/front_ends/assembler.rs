//! Writes DXBC from a listing much like fxc's, so that tests need no compiled files.

/// Each name's opcode. `_z`, `_nz` and `_sat` are flags.
const OPCODES: &str = "add 0 and 1 break 2 breakc 3 call 4 callc 5 case 6 continuec 8 default 10 discard 13 div 14 dp3 16
    else 18 endif 21 endloop 22 endswitch 23 ftoi 27 iadd 30 if 31 ieq 32 ige 33 imul 38 itof 43 label 44 ld 45 loop 48 lt 49 mad 50
    mov 54 movc 55 resinfo 61 ret 62 retc 63 sample_l 72 switch 76 udiv 78 utof 86 dcl_resource 88 dcl_constantbuffer 89 dcl_sampler 90
    dcl_input_ps 98 dcl_temps 104 dcl_indexableTemp 105 gather4 109 uaddc 132 usubb 133 firstbit_hi 135 ubfe 138 ibfe 139 bfi 140 swapc 142
    dcl_uav_raw 157 dcl_resource_structured 162 ld_structured 167 dadd 191";
const FILES: [(&str, u32); 11] = [
    ("oDepth", 12),
    ("null", 13),
    ("icb", 9),
    ("cb", 8),
    ("label", 10),
    ("r", 0),
    ("v", 1),
    ("o", 2),
    ("x", 3),
    ("s", 6),
    ("t", 7),
];

fn number(text: &str) -> u32 {
    match text.strip_prefix("0x") {
        Some(digits) => u32::from_str_radix(digits, 16).unwrap(),
        None if text.contains('.') => text.parse::<f32>().unwrap().to_bits(),
        None => text.parse::<i64>().unwrap() as u32,
    }
}

/// `r0.xy`, `-|v0.x|`, `cb0[r0.x+1].xyzw`, `l(1,2.0)`, or a bare word of a declaration.
fn operand(text: &str, is_destination: bool) -> Vec<u32> {
    if text.starts_with(|first: char| first.is_ascii_digit()) {
        return vec![number(text)];
    }
    if let Some(list) = text.strip_prefix("l(") {
        let values: Vec<_> = list.trim_end_matches(')').split(',').map(number).collect();
        return [vec![4 << 12 | if values.len() == 1 { 1 } else { 2 }], values].concat();
    }
    let modifier = u32::from(text.starts_with('-')) | u32::from(text.contains('|')) << 1;
    let text = text.trim_matches(['-', '|']);
    let (name, letters) =
        text.rsplit_once('.').filter(|(_, letters)| !letters.contains(']')).unwrap_or((text, ""));
    let components: Vec<_> =
        letters.chars().map(|letter| "xyzw".find(letter).unwrap() as u32).collect();
    let selection = match components[..] {
        [] => 0,
        _ if is_destination => 2 | components.iter().map(|it| 16 << it).sum::<u32>(),
        [only] => 2 | 2 << 2 | only << 4,
        _ => {
            2 | 1 << 2 | components.iter().zip(0..).map(|(it, at)| it << (4 + 2 * at)).sum::<u32>()
        }
    };
    let (indices, file) =
        FILES.iter().find_map(|&(prefix, file)| Some((name.strip_prefix(prefix)?, file))).unwrap();
    let mut words = vec![selection | file << 12 | u32::from(modifier != 0) << 31];
    words.extend((modifier != 0).then_some(1 | modifier << 6));
    for (index, at) in indices.split(['[', ']']).filter(|index| !index.is_empty()).zip(0..) {
        let (relative, base) =
            index.split_once('+').map_or((None, index), |(relative, base)| (Some(relative), base));
        words[0] += 1 << 20 | if relative.is_some() { 3 << (22 + 3 * at) } else { 0 };
        words.push(number(base));
        words.extend(relative.into_iter().flat_map(|it| operand(it, false)));
    }
    words
}

/// One instruction. `name:N` sets the opcode's control bits, and `icb` is an immediate buffer.
fn instruction(line: &str) -> Vec<u32> {
    let mut parts = line.split_whitespace();
    let Some(name) = parts.next() else { return Vec::new() };
    if let Some(class) = ["icb", "printf"].iter().position(|&it| it == name) {
        let words: Vec<_> = parts.map(number).collect();
        return [vec![53 | (3 + class as u32) << 11, words.len() as u32 + 2], words].concat();
    }
    let (name, controls) =
        name.split_once(':').map_or((name, 0), |(name, controls)| (name, number(controls)));
    let suffixes = [("_nz", 1 << 18), ("_z", 0), ("_sat", 1 << 13), ("", 0)];
    let (name, flags) = suffixes
        .iter()
        .find_map(|&(suffix, flags)| Some((name.strip_suffix(suffix)?, flags)))
        .unwrap();
    let opcode = number(OPCODES.split_whitespace().skip_while(|&it| it != name).nth(1).unwrap());
    let destinations = match name {
        "imul" | "udiv" | "uaddc" | "usubb" | "swapc" => 2,
        "if" | "breakc" | "continuec" | "retc" | "discard" | "switch" | "callc" => 0,
        _ => 1,
    };
    let operands: Vec<_> =
        parts.enumerate().flat_map(|(at, text)| operand(text, at < destinations)).collect();
    [vec![opcode | controls << 11 | flags | (operands.len() as u32 + 1) << 24], operands].concat()
}

pub fn bytes(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_le_bytes()).collect()
}

/// Float elements, each as its name, register and mask.
pub fn signature(elements: &[(&str, u32, u32)]) -> Vec<u8> {
    let (mut words, mut names) = (vec![elements.len() as u32, 8], Vec::new());
    for &(name, register, mask) in elements {
        words.extend([(8 + 24 * elements.len() + names.len()) as u32, 0, 0, 3, register, mask]);
        names.extend(name.bytes().chain([0]));
    }
    [bytes(&words), names].concat()
}

pub const PIXEL_5_0: u32 = 0x50;

/// Instructions end at a semicolon.
pub fn code(version: u32, listing: &str) -> Vec<u8> {
    let words: Vec<_> = listing.split(';').flat_map(instruction).collect();
    bytes(&[vec![version, words.len() as u32 + 2], words].concat())
}

/// With no checksum.
pub fn container(chunks: &[(&[u8; 4], Vec<u8>)]) -> Vec<u8> {
    let (start, mut offsets, mut body) = (32 + 4 * chunks.len(), Vec::new(), Vec::new());
    for (tag, contents) in chunks {
        offsets.push((start + body.len()) as u32);
        body.extend([&tag[..], &bytes(&[contents.len() as u32]), contents].concat());
    }
    let header = [0, 0, 0, 0, 1, (start + body.len()) as u32, chunks.len() as u32];
    let blob = [b"DXBC".to_vec(), bytes(&header), bytes(&offsets), body].concat();
    crate::harness::keep_as_seed("dxbc", &[&blob]);
    blob
}

/// A pixel shader from `v0` to `o0`, with two temporary registers.
pub fn pixel_shader(listing: &str) -> Vec<u8> {
    let (inputs, outputs) = (signature(&[("V", 0, 0xF)]), signature(&[("SV_Target", 0, 0xF)]));
    container(&[
        (b"ISGN", inputs),
        (b"OSGN", outputs),
        (b"SHEX", code(PIXEL_5_0, &format!("dcl_temps 2; {listing}; ret"))),
    ])
}
