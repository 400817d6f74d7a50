//! Finds the float results whose bits can be seen.
//!
//! Which NaN an operation gives depends on the processor and on the order of operands. Most
//! results only feed more arithmetic, where that never matters; the rest are made canonical.

use crate::ir::program::Inst;
use crate::ir::{Binary, Ternary, Unary, Value};

/// For each instruction, whether it is arithmetic whose NaN must be made canonical.
pub(super) fn exposed(insts: &[Inst]) -> Vec<bool> {
    let mut pending = Vec::new();
    let mut next = vec![None; insts.len()];
    for &inst in insts {
        if let Inst::Next { phi, value } = inst {
            next[phi.index()] = Some(value);
        }
        if sees_bits(inst) {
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
        match insts[index] {
            Inst::Unary(Unary::Neg | Unary::Abs | Unary::Quad(_), a) => pending.push(a),
            Inst::Binary(Binary::Min | Binary::Max, a, b)
            | Inst::Ternary(Ternary::Select, _, a, b) => pending.extend([a, b]),
            Inst::Phi { first, .. } => pending.extend(next[index].into_iter().chain([first])),
            Inst::Unary(op, _) => exposed[index] = op.is_arithmetic(),
            Inst::Binary(op, ..) => exposed[index] = op.is_arithmetic(),
            Inst::Ternary(..) => exposed[index] = true,
            _ => {}
        }
    }
    exposed
}

fn sees_bits(inst: Inst) -> bool {
    use {Binary::*, Unary::*};
    match inst {
        Inst::Unary(op, _) => matches!(op, ToFloat | Not | ShrHalves(_) | Bytes(_)),
        Inst::Binary(op, ..) => !op.is_arithmetic() && !matches!(op, Min | Max | Eq | Ne | Lt | Le),
        Inst::Load { .. } | Inst::Table { .. } | Inst::Constant { .. } | Inst::Output(..) => true,
        _ => false,
    }
}
