//! What a module's code names, before any name is looked up.

use proc_macro2::{Spacing, TokenStream, TokenTree};
use std::collections::BTreeSet;
use syn::punctuated::Punctuated;
use syn::visit::{self, Visit};
use syn::{Attribute, ImplItem, Item, Meta, Token, UseTree, Visibility};

pub type Segments = Vec<String>;

/// One leaf of a `use` tree.
pub struct Use {
    pub path: Segments,
    /// What it is called here. A glob has no name.
    pub name: Option<String>,
    pub is_private: bool,
}

#[derive(Default)]
pub struct Mentions {
    pub uses: Vec<Use>,
    pub paths: BTreeSet<Segments>,
    /// Methods called, which may need a trait that nothing names.
    pub methods: BTreeSet<String>,
    /// The structs, enums, traits and aliases defined, at any depth.
    pub types: BTreeSet<String>,
    /// The variables of the function being read, which hide items of the same name.
    variables: BTreeSet<String>,
}

/// Whether these attributes keep their item out of every build but a test's.
pub fn is_for_tests(attributes: &[Attribute]) -> bool {
    fn needs_test(condition: &Meta) -> bool {
        match condition {
            Meta::List(list) if list.path.is_ident("cfg") || list.path.is_ident("all") => list
                .parse_args_with(Punctuated::<Meta, Token![,]>::parse_terminated)
                .is_ok_and(|conditions| conditions.iter().any(needs_test)),
            other => other.path().is_ident("test"),
        }
    }
    attributes.iter().any(|attribute| needs_test(&attribute.meta))
}

pub fn attributes(item: &Item) -> &[Attribute] {
    macro_rules! of {
        ($($kind:ident)*) => { match item { $(Item::$kind(item) => &item.attrs,)* _ => &[] } };
    }
    of!(Const Enum Fn Impl Macro Mod Static Struct Trait Type Union Use)
}

impl Mentions {
    fn add_path(&mut self, path: Segments) {
        if !matches!(&path[..], [name] if self.variables.contains(name)) {
            self.paths.insert(path);
        }
    }

    fn add_uses(&mut self, tree: &UseTree, mut path: Segments, is_private: bool) {
        let (last, alias) = match tree {
            UseTree::Path(step) => {
                path.push(step.ident.to_string());
                return self.add_uses(&step.tree, path, is_private);
            }
            UseTree::Group(group) => {
                let add = |tree| self.add_uses(tree, path.clone(), is_private);
                return group.items.iter().for_each(add);
            }
            UseTree::Glob(_) => return self.uses.push(Use { path, name: None, is_private }),
            UseTree::Name(leaf) => (&leaf.ident, None),
            UseTree::Rename(leaf) => (&leaf.ident, Some(leaf.rename.to_string())),
        };
        if last != "self" {
            path.push(last.to_string());
        }
        self.uses.push(Use { name: alias.or(path.last().cloned()), path, is_private });
    }

    /// A macro's input has no grammar, so this takes every `a::b::c` that is no field or method.
    fn add_tokens(&mut self, tokens: TokenStream) {
        use TokenTree::{Group, Ident, Punct};
        let tokens: Vec<_> = tokens.into_iter().collect();
        let is = |at: usize, sign| matches!(tokens.get(at), Some(Punct(p)) if p.as_char() == sign);
        let is_joined =
            |at| matches!(tokens.get(at), Some(Punct(p)) if p.spacing() == Spacing::Joint);
        let is_separator = |at| is(at, ':') && is_joined(at) && is(at + 1, ':');
        let mut at = 0;
        while let Some(token) = tokens.get(at) {
            let (before, earlier) = (at.wrapping_sub(1), at.wrapping_sub(2));
            at += 1;
            let name = match token {
                Ident(name) => name.to_string(),
                Group(group) => {
                    self.add_tokens(group.stream());
                    continue;
                }
                _ => continue,
            };
            if let ("struct" | "enum" | "trait", Some(Ident(defined))) = (&*name, tokens.get(at)) {
                self.types.insert(defined.to_string());
            }
            let is_label = (is(at, ':') && !is_separator(at)) || (is(at, '=') && !is_joined(at));
            if is(before, '.') && !is(earlier, '.') {
                self.methods.insert(name);
            } else if !is_label && (name == "crate" || !is(before, '$')) {
                let mut path = vec![name];
                while let (true, Some(Ident(next))) = (is_separator(at), tokens.get(at + 2)) {
                    path.push(next.to_string());
                    at += 3;
                }
                self.add_path(path);
            }
        }
    }

    fn in_function(&mut self, read: impl FnOnce(&mut Self)) {
        let outer = self.variables.clone();
        read(self);
        self.variables = outer;
    }
}

impl Visit<'_> for Mentions {
    fn visit_item(&mut self, item: &Item) {
        if is_for_tests(attributes(item)) {
            return;
        }
        self.types.extend(match item {
            Item::Struct(item) => Some(item.ident.to_string()),
            Item::Enum(item) => Some(item.ident.to_string()),
            Item::Union(item) => Some(item.ident.to_string()),
            Item::Trait(item) => Some(item.ident.to_string()),
            Item::Type(item) => Some(item.ident.to_string()),
            _ => None,
        });
        self.in_function(|this| visit::visit_item(this, item));
    }

    fn visit_impl_item(&mut self, item: &ImplItem) {
        if !matches!(item, ImplItem::Fn(function) if is_for_tests(&function.attrs)) {
            self.in_function(|this| visit::visit_impl_item(this, item));
        }
    }

    fn visit_item_use(&mut self, item: &syn::ItemUse) {
        if item.leading_colon.is_none() {
            self.add_uses(&item.tree, Vec::new(), matches!(item.vis, Visibility::Inherited));
        }
    }

    fn visit_pat_ident(&mut self, pattern: &syn::PatIdent) {
        let name = pattern.ident.to_string();
        // In a pattern, a constant or a unit struct looks like a variable but for its case.
        if name.starts_with(char::is_uppercase) {
            self.add_path(vec![name]);
        } else {
            self.variables.insert(name);
        }
        visit::visit_pat_ident(self, pattern);
    }

    fn visit_path(&mut self, path: &syn::Path) {
        if path.leading_colon.is_none() {
            self.add_path(path.segments.iter().map(|step| step.ident.to_string()).collect());
        }
        visit::visit_path(self, path);
    }

    fn visit_expr_method_call(&mut self, call: &syn::ExprMethodCall) {
        self.methods.insert(call.method.to_string());
        visit::visit_expr_method_call(self, call);
    }

    fn visit_macro(&mut self, call: &syn::Macro) {
        self.visit_path(&call.path);
        self.add_tokens(call.tokens.clone());
    }

    fn visit_attribute(&mut self, _: &Attribute) {}

    fn visit_visibility(&mut self, _: &Visibility) {}
}
