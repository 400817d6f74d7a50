//! Which declaration each name refers to.

use crate::hlsl::ast::{Modifiers, Name, Path};
use crate::hlsl::diagnostic::{Result, SourceSpan, bail};
use crate::hlsl::hir::{FunctionId, VariableId};
use crate::hlsl::limits;
use crate::hlsl::types::{Struct, Type};
use farpixel_lanes::meter;
use rustc_hash::FxHashMap;
use std::rc::Rc;

/// A struct's `id` is that of the scope of its members.
pub type ScopeId = usize;
const GLOBAL: ScopeId = 0;

#[derive(Clone)]
pub enum Symbol {
    Variable(VariableId),
    /// Declared by a `for`. As in fxc, it outlives the loop, and its name may be declared again.
    Counter(VariableId),
    /// The field at this position of the enclosing struct.
    Field(usize),
    /// A typedef, with the modifiers that it carries.
    Alias(Type, Modifiers),
    Struct(Type),
    Namespace(ScopeId),
}

#[derive(Default)]
struct Scope {
    outer: Option<ScopeId>,
    /// Namespaces and structs around it, and itself if it is one.
    depth: usize,
    /// About how many scopes a name is looked for in from here.
    reach: usize,
    /// Its name and `::`, after those of the scopes around it.
    prefix: Rc<str>,
    parent_struct: Option<ScopeId>,
    owner: Option<Rc<Struct>>,
}

/// Functions are kept apart, so `float dot = dot(a, b)` means what it does in fxc.
pub struct Scopes<'a> {
    pub current: ScopeId,
    scopes: Vec<Scope>,
    symbols: FxHashMap<(ScopeId, &'a str), Symbol>,
    functions: FxHashMap<(ScopeId, &'a str), Vec<FunctionId>>,
}

impl<'a> Scopes<'a> {
    pub fn new() -> Self {
        Self {
            current: GLOBAL,
            scopes: vec![Scope::default()],
            symbols: FxHashMap::default(),
            functions: FxHashMap::default(),
        }
    }

    pub fn add_block(&mut self) -> ScopeId {
        let Scope { depth, reach, ref prefix, .. } = self.scopes[self.current];
        self.scopes.push(Scope {
            outer: Some(self.current),
            depth,
            reach: reach + 1,
            prefix: prefix.clone(),
            ..Scope::default()
        });
        self.scopes.len() - 1
    }

    /// Adds the scope of a namespace or a struct.
    pub fn add_named(&mut self, name: Name, parent_struct: Option<ScopeId>) -> Result<ScopeId> {
        let (prefix, id) = (format!("{}::", self.qualify(name.text)), self.add_block());
        let scope = &mut self.scopes[id];
        (scope.depth, scope.parent_struct) = (scope.depth + 1, parent_struct);
        scope.reach += parent_struct.map_or(0, |_| limits::TYPE_DEPTH);
        if scope.depth > limits::TYPE_DEPTH {
            return Err(name
                .span
                .past_limit(limits::TYPE_DEPTH, "levels of namespaces and structs"));
        }
        if prefix.len() > limits::TOKEN_BYTES {
            return Err(name.span.past_limit(limits::TOKEN_BYTES, "bytes in a qualified name"));
        }
        scope.prefix = prefix.into();
        Ok(id)
    }

    /// Opens a namespace, or opens it again.
    pub fn namespace(&mut self, name: Name<'a>) -> Result<ScopeId> {
        if let Some(Symbol::Namespace(scope)) = self.symbols.get(&(self.current, name.text)) {
            return Ok(*scope);
        }
        let scope = self.add_named(name, None)?;
        self.declare(name, Symbol::Namespace(scope)).map(|()| scope)
    }

    pub fn complete_struct(&mut self, definition: &Rc<Struct>) {
        self.scopes[definition.id].owner = Some(definition.clone());
    }

    /// The struct whose members a scope holds.
    pub fn owner(&self, scope: ScopeId) -> Option<Rc<Struct>> {
        self.scopes[scope].owner.clone()
    }

    /// The work of looking a name up from here.
    pub fn lookup_cost(&self) -> usize {
        self.scopes[self.current].reach / 8
    }

    pub fn qualify(&self, name: &str) -> String {
        let prefix = &self.scopes[self.current].prefix;
        let _seen_by_the_next_check = meter::keep(2 * prefix.len());
        [prefix, name].concat()
    }

    pub fn declare(&mut self, name: Name<'a>, symbol: Symbol) -> Result<()> {
        meter::step(4)?;
        let is_counter = matches!(symbol, Symbol::Counter(_));
        let is_variable = matches!(symbol, Symbol::Variable(_));
        match self.symbols.insert((self.current, name.text), symbol) {
            None | Some(Symbol::Counter(_)) => Ok(()),
            Some(Symbol::Variable(_)) if is_counter => Ok(()),
            Some(Symbol::Struct(_)) if is_variable => Ok(()),
            Some(_) => bail!(name.span, "`{}` is already declared in this scope", name.text),
        }
    }

    /// The overloads of a name in exactly this scope.
    pub fn overloads(&mut self, scope: ScopeId, name: &'a str) -> &mut Vec<FunctionId> {
        self.functions.entry((scope, name)).or_default()
    }

    /// A scope, then those of the structs that it inherits from.
    fn lineage(&self, scope: ScopeId) -> impl Iterator<Item = ScopeId> {
        std::iter::successors(Some(scope), |&scope| self.scopes[scope].parent_struct)
    }

    /// Where a name is looked for: in `qualifier` if there is one, else from here outwards.
    fn searched(&self, qualifier: Option<ScopeId>) -> impl Iterator<Item = ScopeId> {
        let outer =
            move |&scope: &ScopeId| self.scopes[scope].outer.filter(|_| qualifier.is_none());
        std::iter::successors(qualifier.or(Some(self.current)), outer)
            .flat_map(|scope| self.lineage(scope))
    }

    pub fn symbol_in(&self, qualifier: Option<ScopeId>, name: &'a str) -> Option<&Symbol> {
        self.searched(qualifier).find_map(|scope| self.symbols.get(&(scope, name)))
    }

    /// The innermost functions of a name.
    pub fn functions_in(&self, qualifier: Option<ScopeId>, name: &'a str) -> &[FunctionId] {
        let found = self.searched(qualifier).find_map(|scope| self.functions.get(&(scope, name)));
        found.map_or(&[], Vec::as_slice)
    }

    /// The scope that a path's qualifiers name, if it has any.
    pub fn qualifier(&self, path: &Path<'a>) -> Result<Option<ScopeId>> {
        path.qualifiers.iter().try_fold(None, |outer, &Name { text, span }| {
            Ok(Some(match self.symbol_in(outer, text) {
                _ if text.is_empty() => GLOBAL,
                Some(Symbol::Namespace(scope)) => *scope,
                Some(Symbol::Struct(Type::Struct(it)) | Symbol::Alias(Type::Struct(it), _)) => {
                    it.id
                }
                _ => bail!(span, "`{text}` is not a namespace or a struct"),
            }))
        })
    }

    pub fn symbol(&self, path: &Path<'a>) -> Result<Option<&Symbol>> {
        Ok(self.symbol_in(self.qualifier(path)?, path.name.text))
    }

    /// The functions that an entry point's name, perhaps qualified, stands for.
    pub fn entry_points(&self, name: &'a str) -> &[FunctionId] {
        let mut qualifiers: Vec<_> =
            name.split("::").map(|text| Name { text, span: SourceSpan::NOWHERE }).collect();
        let Some(name) = qualifiers.pop() else { return &[] };
        self.qualifier(&Path { qualifiers, name })
            .map_or(&[], |scope| self.functions_in(scope, name.text))
    }
}
