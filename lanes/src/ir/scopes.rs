//! The variables and the open scopes of a program under construction.

use super::graph::{Region, TRUE, ZERO};
use super::value::Value;
use crate::meter::MeteredBytes;

/// A mutable variable. It lives until the `if` branch, loop or block that declared it ends, and is
/// the only way to carry a value out of one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Var(pub(super) usize);

/// An open block, which lanes can leave early.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Block {
    pub(super) depth: usize,
    /// The mask of lanes that have left it.
    pub(super) left: Var,
}

pub(super) const DISCARDED: Var = Var(0);

#[derive(Clone, Copy, PartialEq)]
pub(super) struct VarContent {
    pub current: Value,
    pub merged: Value,
}

pub(super) struct VarState {
    pub content: VarContent,
    /// The lanes that were active at its declaration; no others ever read it.
    pub lanes: Value,
    /// How many of the open scopes know of it.
    pub depth: usize,
    /// It is an element of an array that is kept in local memory too.
    pub is_mirrored: bool,
}

/// A finished branch of an `if`, not yet joined to the lanes around it.
pub(super) struct Branch {
    pub chosen: Value,
    pub values: Vec<(Var, Value)>,
    /// Lanes that entered it and left an enclosing block.
    pub lost: Value,
}

pub(super) enum ScopeKind {
    Branch { condition: Value, mask: Value, region: Region, first: Option<Branch> },
    Loop { region: Region, lanes: Value },
    Block,
}

pub(super) struct FlowScope {
    pub kind: ScopeKind,
    /// Tells it from the scopes before it at the same depth.
    pub serial: usize,
    pub active_before: Value,
    /// The variables used inside, as they were on entry; in a loop, their phis.
    pub entry: Vec<(Var, VarContent)>,
    /// The blocks left from inside.
    pub exits: Vec<Block>,
}

pub(super) struct Flow {
    pub active: Value,
    pub variables: Vec<VarState>,
    pub scopes: Vec<FlowScope>,
    pub scopes_entered: usize,
    /// How many entries the open scopes have together, and the room for the most that they had.
    pub entries: usize,
    pub room_for_entries: MeteredBytes,
}

/// Names a scope, or the top level, even after it has ended.
#[derive(Clone, Copy)]
pub(super) struct ScopeMark(Option<(usize, usize)>);

impl Flow {
    pub fn new() -> Self {
        let content = VarContent { current: ZERO, merged: ZERO };
        let discarded = VarState { content, lanes: TRUE, depth: 0, is_mirrored: false };
        let (scopes, scopes_entered, entries, room_for_entries) = Default::default();
        let variables = vec![discarded];
        Self { active: TRUE, variables, scopes, scopes_entered, entries, room_for_entries }
    }

    pub fn innermost(&self) -> ScopeMark {
        ScopeMark(self.scopes.last().map(|scope| (self.scopes.len() - 1, scope.serial)))
    }

    /// While a scope is open, each active lane was active at every earlier point of it.
    pub fn is_open(&self, mark: ScopeMark) -> bool {
        mark.0.is_none_or(|(depth, serial)| {
            self.scopes.get(depth).is_some_and(|scope| scope.serial == serial)
        })
    }
}
