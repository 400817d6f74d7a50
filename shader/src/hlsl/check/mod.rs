//! Resolves names and types: turns the syntax tree into a checked [`Module`], or refuses it.
//!
//! Every function is checked, called or not, as fxc does.

mod call;
mod checker;
mod declaration;
mod expression;
mod function;
mod intrinsic;
mod operator;
mod resource;
mod scope;
mod statement;
mod type_spec;
mod uniform;

use super::ast::Item;
use super::budget::WorkBudget;
use super::diagnostic::{Result, SourceSpan};
use super::hir::{self, Module};
use crate::Stage;
use checker::{Body, Checker};
use scope::Scopes;

pub fn check<'a>(
    items: &'a [Item<'a>],
    entry_point: &'a str,
    stage: Stage,
    budget: &'a WorkBudget,
) -> Result<Module> {
    let buffers = ["$Globals", "$Params"].map(|name| hir::Buffer {
        name: name.to_owned(),
        span: SourceSpan::NOWHERE,
        is_texture: false,
        register: None,
        variables: Vec::new(),
        words: 0,
    });
    let mut checker = Checker {
        stage,
        module: Module { buffers: buffers.into(), ..Module::default() },
        scopes: Scopes::new(),
        budget,
        buffer: hir::GLOBALS,
        placements: Default::default(),
        has_object_arrays: false,
        body: Body::default(),
    };
    checker.items(items)?;
    checker.choose_entry_point(entry_point)?;
    checker.lay_out_buffers()?;
    Ok(checker.module)
}

impl<'a> Checker<'a> {
    fn items(&mut self, items: &'a [Item<'a>]) -> Result<()> {
        for item in items {
            match item {
                Item::Declaration(declaration) => self.global_declaration(declaration)?,
                Item::Function(function) => {
                    let declared = self.declare_function(function)?;
                    self.define_function(function, declared)?;
                }
                Item::Buffer(buffer) => self.constant_buffer(buffer)?,
                Item::Namespace(name, items) => {
                    let namespace = self.scopes.namespace(*name)?;
                    self.within(namespace, |checker| checker.items(items))?;
                }
            }
        }
        Ok(())
    }
}
