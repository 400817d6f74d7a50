//! Follows a path, through `use`s and globs, to the module that defines what it names.

use crate::modules::{Crate, Definition, Kind, ModuleId};

/// A definition, and the module that holds it.
pub type Found<'a> = (ModuleId, &'a Definition);

pub struct Resolver<'a> {
    tree: &'a Crate,
    /// The look-ups under way. Globs may lead in a circle, and `use name::name` to itself.
    open: Vec<(ModuleId, String)>,
}

impl<'a> Resolver<'a> {
    pub fn new(tree: &'a Crate) -> Self {
        Self { tree, open: Vec::new() }
    }

    /// What `path` names when written in `from`: nothing if that is in another crate. For
    /// `Type::member` it is the type.
    pub fn resolve(&mut self, from: ModuleId, path: &[String]) -> Vec<Found<'a>> {
        let found = self.walk(from, from, path);
        if let ([], [name]) = (&found[..], path) {
            let modules = self.tree.modules.iter().enumerate();
            let all =
                modules.flat_map(|(id, at)| at.definitions.iter().map(move |item| (id, item)));
            return all
                .filter(|(_, item)| item.kind == Kind::Macro && item.name == *name)
                .collect();
        }
        found
    }

    /// The traits that the glob `path::*` brings into `from`.
    pub fn traits(&mut self, from: ModuleId, path: &[String]) -> Vec<Found<'a>> {
        let tree = self.tree;
        let all = tree.modules.iter().flat_map(|module| &module.definitions);
        all.filter(|item| matches!(item.kind, Kind::Trait { .. }))
            .flat_map(|item| {
                self.walk(from, from, &[path, std::slice::from_ref(&item.name)].concat())
            })
            .collect()
    }

    fn walk(&mut self, from: ModuleId, at: ModuleId, path: &[String]) -> Vec<Found<'a>> {
        let Some((name, rest)) = path.split_first() else { return Vec::new() };
        let parent = self.tree.modules[at].parent;
        let found = match name.as_str() {
            "crate" => return self.walk(from, 0, rest),
            "self" => return self.walk(from, at, rest),
            "super" => return parent.map_or(Vec::new(), |parent| self.walk(from, parent, rest)),
            _ => self.look_up(from, at, name),
        };
        let onward = |(id, item): Found<'a>| match item.kind {
            _ if rest.is_empty() => vec![(id, item)],
            Kind::Module(module) => self.walk(from, module, rest),
            Kind::Value | Kind::Macro => Vec::new(),
            Kind::Type | Kind::Trait { .. } | Kind::Generated => vec![(id, item)],
        };
        found.into_iter().flat_map(onward).collect()
    }

    /// A module's own names come first, then its globs', then what its macros may have made.
    fn look_up(&mut self, from: ModuleId, at: ModuleId, name: &str) -> Vec<Found<'a>> {
        let module = &self.tree.modules[at];
        let sees_private = std::iter::successors(Some(from), |&id| self.tree.modules[id].parent)
            .any(|ancestor| ancestor == at);
        let named = module.definitions.iter().filter(|item| item.name == name);
        let visible = named.filter(|item| sees_private || !item.is_private).map(|item| (at, item));
        let (generated, mut found): (Vec<_>, Vec<_>) =
            visible.partition(|(_, item)| item.kind == Kind::Generated);
        if self.open.iter().any(|(id, open)| *id == at && open == name) {
            return found;
        }

        self.open.push((at, name.into()));
        let uses = module.mentions.uses.iter().filter(|leaf| sees_private || !leaf.is_private);
        let mut is_named = !found.is_empty();
        for leaf in uses.clone().filter(|leaf| leaf.name.as_deref() == Some(name)) {
            found.extend(self.resolve(at, &leaf.path));
            is_named = true;
        }
        if !is_named {
            for glob in uses.filter(|leaf| leaf.name.is_none()) {
                let reached = self.walk(at, at, &[&glob.path[..], &[name.into()]].concat());
                // `Enum::*` reaches the enum whatever the name.
                let is_the_enum = |item: &Definition| Some(&item.name) == glob.path.last();
                found.extend(reached.into_iter().filter(|(_, item)| !is_the_enum(item)));
            }
        }
        self.open.pop();
        if is_named || !found.is_empty() { found } else { generated }
    }
}
