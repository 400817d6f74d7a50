//! Finds the float results whose bits can be seen.
//!
//! Which NaN an operation gives depends on the processor and on the order of operands. Most
//! results only feed more arithmetic, where that never matters; the rest are made canonical.

use crate::ir::inst::{Inst, local, read_only};
use crate::ir::op::BinaryClass;
use crate::ir::{Program, Ternary, Unary, Value};

/// What an instruction does with the bits of a NaN that it is given.
enum NanUse {
    /// Its result differs with them, or it lets them out.
    Sees,
    /// It may pass them on, as they are or with another sign.
    Passes,
    /// It is arithmetic, and makes a NaN of its own.
    Makes,
    Ignores,
}

fn nan_use(inst: Inst) -> NanUse {
    use Unary::*;
    match inst {
        Inst::Unary(Sqrt | Floor | Ceil | Trunc | Round | Computed, _) => NanUse::Makes,
        Inst::Unary(Neg | Abs | Quad(_), _) => NanUse::Passes,
        Inst::Unary(ToFloat | Not | ShrHalves(_) | Bytes(_), _) => NanUse::Sees,
        Inst::Unary(TruncToInt | RoundToInt | Reinterpret, _) => NanUse::Ignores,
        Inst::Binary(op, ..) => match op.class() {
            BinaryClass::Arithmetic => NanUse::Makes,
            BinaryClass::Choice => NanUse::Passes,
            BinaryClass::FloatComparison => NanUse::Ignores,
            BinaryClass::IntegerComparison | BinaryClass::Bitwise | BinaryClass::Integer => {
                NanUse::Sees
            }
        },
        Inst::Ternary(Ternary::MulAdd | Ternary::MulSub | Ternary::NegMulAdd, ..) => NanUse::Makes,
        Inst::Ternary(Ternary::Select, ..) | Inst::Phi { .. } => NanUse::Passes,
        read_only!() | local!() | Inst::Output(..) => NanUse::Sees,
        Inst::Const(_) | Inst::Loop | Inst::Next { .. } | Inst::EndLoop(_) => NanUse::Ignores,
        Inst::Skip(_) | Inst::EndSkip | Inst::Discard(_) | Inst::Nop => NanUse::Ignores,
    }
}

/// For each instruction, whether it is arithmetic whose NaN must be made canonical.
pub(super) fn exposed(program: &Program) -> Vec<bool> {
    let (insts, mut pending) = (&program.insts, Vec::new());
    let (mut next, mut stored) = (vec![None; insts.len()], vec![Vec::new(); program.locals.len()]);
    for &inst in insts {
        if let Inst::Next { phi, value } = inst {
            next[phi.index()] = Some(value);
        } else if let Inst::StoreLocal { local, index, value, .. } = inst {
            // Memory passes a value on to its loads, as a phi does.
            stored[usize::from(local)].push(value);
            pending.push(index);
        } else if let NanUse::Sees = nan_use(inst) {
            inst.operands(|operand| pending.push(operand));
        }
    }
    let mut seen = vec![false; insts.len()];
    let mut exposed = vec![false; insts.len()];
    while let Some(value) = pending.pop() {
        let index = Value::index(value);
        if std::mem::replace(&mut seen[index], true) {
            continue;
        }
        match (nan_use(insts[index]), insts[index]) {
            (NanUse::Makes, _) => exposed[index] = true,
            (NanUse::Passes, Inst::Ternary(Ternary::Select, _, yes, no)) => {
                pending.extend([yes, no])
            }
            (NanUse::Passes, inst) => {
                inst.operands(|operand| pending.push(operand));
                pending.extend(next[index]);
            }
            (_, Inst::LoadLocal { local, .. }) => pending.append(&mut stored[usize::from(local)]),
            (NanUse::Sees | NanUse::Ignores, _) => {}
        }
    }
    exposed
}
