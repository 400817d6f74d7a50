//! A program as text: a line for each instruction, with regions indented and constants in place.

use super::access::{Access, AccessKind, Level, Lookup};
use super::inst::{Inst, Nesting};
use super::program::Program;
use super::value::Value;
use std::fmt::{self, Debug, Display};

/// Bits have no type, so they are shown as what they most likely are.
fn literal(bits: u32) -> String {
    let float = f32::from_bits(bits);
    if (bits as i32).unsigned_abs() <= 1 << 16 {
        (bits as i32).to_string()
    } else if (1e-6..1e9).contains(&float.abs()) {
        format!("{float:?}")
    } else {
        format!("{bits:#010x}")
    }
}

fn lower_case(name: impl Debug) -> String {
    format!("{name:?}").to_lowercase()
}

/// Nothing here trusts the program to be sound, since the verifier shows broken ones.
impl Program {
    fn operand(&self, value: Value) -> String {
        let constant = self.insts.get(value.index());
        if let Some(&Inst::Const(bits)) = constant { literal(bits) } else { format!("{value:?}") }
    }

    fn list(&self, values: &[Value]) -> String {
        values.iter().map(|&value| self.operand(value)).collect::<Vec<_>>().join(", ")
    }

    fn access_text(&self, Access { resource, dimension, kind }: &Access) -> String {
        let axes = dimension.axes();
        let located = |at: &[Value; 4]| self.list(&at[..axes + usize::from(dimension.is_array())]);
        let named = |name: &str, value: Option<Value>| {
            value.map_or(String::new(), |value| format!(" {name} {}", self.operand(value)))
        };
        let lookup = |Lookup { sampler, coordinates, offsets, reference }: &Lookup| {
            let (at, offsets) = (located(coordinates), self.list(&offsets[..axes]));
            format!(
                " sampler{sampler} at ({at}) offset ({offsets}){}",
                named("compare", *reference)
            )
        };
        let (verb, rest) = match kind {
            AccessKind::Sample { lookup: place, level, min_level } => {
                let level = match level {
                    Level::Implicit(bias) => named("bias", Some(*bias)),
                    Level::Explicit(level) => named("level", Some(*level)),
                    Level::Gradients(x, y) => {
                        format!(" ddx ({}) ddy ({})", self.list(&x[..axes]), self.list(&y[..axes]))
                    }
                };
                ("sample", lookup(place) + &level + &named("min_level", *min_level))
            }
            AccessKind::Gather { lookup: place, channel } => {
                ("gather", format!("{} channel {channel}", lookup(place)))
            }
            AccessKind::LevelOfDetail(place) => ("level_of_detail", lookup(place)),
            AccessKind::Load { coordinates, level_or_sample } => {
                let level = named("level", Some(*level_or_sample));
                ("texel", format!(" at ({}){level}", located(coordinates)))
            }
            AccessKind::Words(offset) => ("words", named("at", Some(*offset))),
            AccessKind::Size(level) => ("size", named("level", Some(*level))),
            AccessKind::SamplePosition(sample) => ("position", named("sample", Some(*sample))),
            AccessKind::TargetSamplePosition(sample) => {
                return format!("position target{}", named("sample", Some(*sample)));
            }
        };
        format!("{verb} resource{resource} {dimension:?}{rest}")
    }

    fn inst_text(&self, inst: Inst) -> String {
        let of = |value| self.operand(value);
        match inst {
            Inst::Const(bits) => literal(bits),
            Inst::Input(index) => format!("input {index}"),
            Inst::Lane | Inst::Alive | Inst::Loop | Inst::Nop => lower_case(inst),
            Inst::Unary(op, a) => format!("{} {}", lower_case(op), of(a)),
            Inst::Binary(op, a, b) => format!("{} {}", lower_case(op), self.list(&[a, b])),
            Inst::Ternary(op, a, b, c) => format!("{} {}", lower_case(op), self.list(&[a, b, c])),
            Inst::Word { slot, offset } => format!("word memory{slot}[{offset}]"),
            Inst::Length(slot) => format!("length memory{slot}"),
            Inst::Load { slot, offset, pair } => {
                format!("{} memory{slot}[{}]", if pair { "pair" } else { "load" }, of(offset))
            }
            Inst::Constant { slot, offset } => format!("constants{slot}[{}]", of(offset)),
            Inst::Table { table, index } => format!("table{table}[{}]", of(index)),
            Inst::Access { access, mask } => {
                let text = self.accesses.get(access as usize).map(|it| self.access_text(it));
                format!("{} if {}", text.unwrap_or_else(|| format!("access{access}")), of(mask))
            }
            Inst::Part(whole, part) => format!("{whole:?}.{part}"),
            Inst::ClearLocal(local) => format!("clear local{local}"),
            Inst::LoadLocal { local, index } => format!("local{local}[{}]", of(index)),
            Inst::StoreLocal { local, index, value, mask } => {
                format!("local{local}[{}] = {} if {}", of(index), of(value), of(mask))
            }
            Inst::Phi { first, .. } => format!("phi {}", of(first)),
            Inst::Next { phi, value } => format!("next {phi:?} = {}", of(value)),
            Inst::EndLoop(again) => format!("while any {}", of(again)),
            Inst::Skip(mask) => format!("if any {}", of(mask)),
            Inst::EndSkip => "end".to_owned(),
            Inst::Output(index, value) => format!("output {index} = {}", of(value)),
            Inst::Discard(mask) => format!("discard {}", of(mask)),
        }
    }
}

impl Display for Program {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        for (number, table) in self.tables.iter().enumerate() {
            let entries: Vec<_> = table.iter().map(|&bits| literal(bits)).collect();
            writeln!(f, "table{number} = [{}]", entries.join(", "))?;
        }
        for (number, words) in self.locals.iter().enumerate() {
            writeln!(f, "local{number}: {words} words")?;
        }
        let mut depth = 0usize;
        for (at, inst) in self.numbered().filter(|(_, inst)| !matches!(inst, Inst::Const(_))) {
            depth = depth.saturating_sub(usize::from(inst.nesting() == Nesting::Closes));
            let name = if inst.gives_value() { format!("{at:?} = ") } else { String::new() };
            writeln!(f, "{}{name}{}", "  ".repeat(depth), self.inst_text(inst))?;
            depth += usize::from(inst.nesting() == Nesting::Opens);
        }
        Ok(())
    }
}

impl Debug for Program {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        Display::fmt(self, f)
    }
}
