//! A device's objects, by the ids that its caller chose. The map is sharded, so creation on many
//! threads waits neither for a draw nor, mostly, for other creation.

use crate::error::{FieldPath, Result, ensure, errors, refuse};
use crate::memory::{Budget, Charge};
use crate::query::Query;
use crate::resource::Resource;
use crate::rules::input_layout::InputLayout;
use crate::rules::states::RasterizerState;
use crate::shaders::ChargedShader;
use crate::swap_chain::SwapChain;
use crate::upload::UploadBlob;
use crate::view::{ShaderView, TargetView};
use dashmap::{DashMap, Entry};
use farpixel_raster::{Blend, DepthStencil, Sampler};
use rustc_hash::FxBuildHasher;
use std::sync::Arc;

/// What an object costs besides its contents: its description and its place in the map.
const OBJECT_BYTES: u64 = 512;

/// One kind of object.
pub(crate) trait Stored: Clone {
    const NAME: &str;
    fn wrap(self) -> StoredObject;
    fn unwrap(object: &StoredObject) -> Option<&Self>;
}

macro_rules! objects {
    ($($variant:ident($type:ty) = $name:literal,)+) => {
        #[derive(Debug)]
        pub(crate) enum StoredObject { $($variant($type),)+ }

        impl StoredObject {
            fn name(&self) -> &'static str {
                match self { $(Self::$variant(_) => $name,)+ }
            }
        }

        $(impl Stored for $type {
            const NAME: &str = $name;

            fn wrap(self) -> StoredObject {
                StoredObject::$variant(self)
            }

            fn unwrap(object: &StoredObject) -> Option<&Self> {
                if let StoredObject::$variant(inner) = object { Some(inner) } else { None }
            }
        })+
    };
}

#[derive(Clone, Debug)]
pub(crate) struct ColorView(pub Arc<TargetView>);

#[derive(Clone, Debug)]
pub(crate) struct DepthView(pub Arc<TargetView>);

objects! {
    Resource(Arc<Resource>) = "a buffer or texture",
    ShaderView(Arc<ShaderView>) = "a shader resource view",
    ColorView(ColorView) = "a render-target view",
    DepthView(DepthView) = "a depth-stencil view",
    Sampler(Sampler) = "a sampler state",
    Rasterizer(RasterizerState) = "a rasterizer state",
    DepthStencil(DepthStencil) = "a depth-stencil state",
    Blend(Blend) = "a blend state",
    InputLayout(Arc<InputLayout>) = "an input layout",
    Shader(Arc<ChargedShader>) = "a shader",
    Query(Arc<Query>) = "a query",
    SwapChain(Arc<SwapChain>) = "a swap chain",
    Upload(Arc<UploadBlob>) = "an upload",
}

#[derive(Debug)]
pub(crate) struct Store {
    /// A caller who picks colliding ids slows only its own device, so the hash is a fast one.
    objects: DashMap<u64, (StoredObject, [Charge; 2]), FxBuildHasher>,
    budget: Arc<Budget>,
    seats: Arc<Budget>,
}

impl Store {
    pub fn new(budget: Arc<Budget>, max_objects: u64) -> Self {
        let seats = Budget::counting("the device", "objects", max_objects, None);
        Self { objects: DashMap::default(), budget, seats }
    }

    pub fn len(&self) -> usize {
        self.objects.len()
    }

    /// Builds an object and gives it `id`. `extra_bytes` is what it holds uncharged.
    pub fn insert<T: Stored>(
        &self,
        id: u64,
        extra_bytes: u64,
        build: impl FnOnce() -> Result<T>,
    ) -> Result {
        ensure!(id != 0, IdError::Null);
        ensure!(!self.objects.contains_key(&id), IdError::InUse { id });
        let charges = [self.seats.charge(1)?, self.budget.charge(OBJECT_BYTES + extra_bytes)?];
        let object = build()?.wrap();
        let Entry::Vacant(entry) = self.objects.entry(id) else { refuse!(IdError::InUse { id }) };
        entry.insert((object, charges));
        Ok(())
    }

    pub fn get<T: Stored>(&self, field: impl Into<FieldPath>, id: u64) -> Result<T> {
        let Some(entry) = self.objects.get(&id) else {
            refuse!(IdError::Unknown { field: field.into(), id });
        };
        T::unwrap(&entry.0).cloned().ok_or_else(|| {
            IdError::OtherKind { field: field.into(), id, found: entry.0.name(), needed: T::NAME }
                .into()
        })
    }

    /// As `get`, where 0 is the null object.
    pub fn optional<T: Stored>(&self, field: impl Into<FieldPath>, id: u64) -> Result<Option<T>> {
        if id == 0 { Ok(None) } else { self.get(field, id).map(Some) }
    }

    /// The id of some object of this kind that passes the test.
    pub fn find<T: Stored>(&self, test: impl Fn(&T) -> bool) -> Option<u64> {
        self.objects
            .iter()
            .find(|entry| T::unwrap(&entry.0).is_some_and(&test))
            .map(|entry| *entry.key())
    }

    pub fn remove(&self, id: u64) -> Option<StoredObject> {
        self.objects.remove(&id).map(|(_, (object, _))| object)
    }
}

/// A store of queries with no device around it. Only the benchmark uses it.
#[doc(hidden)]
#[derive(Debug)]
pub struct BareStore(Store);

impl Default for BareStore {
    fn default() -> Self {
        let budget = Budget::counting("the store", "bytes", u64::MAX, None);
        Self(Store::new(budget, u64::MAX))
    }
}

impl BareStore {
    pub fn insert(&self, id: u64) -> bool {
        self.0.insert(id, 0, || Query::new(farpixel_proto::QueryType::Event).map(Arc::new)).is_ok()
    }

    pub fn get(&self, id: u64) -> bool {
        self.0.get::<Arc<Query>>("id", id).is_ok()
    }

    pub fn remove(&self, id: u64) -> bool {
        self.0.remove(id).is_some()
    }
}

errors! {
    /// Why an id cannot name the object that a call makes or needs.
    enum IdError {
        Null => EInvalidarg: "id" is "0" but "that is the null id";
        InUse { id: u64 } => EInvalidarg as AlreadyExists: "id" is "{id}" but "that id is in use";
        Unknown { field: FieldPath, id: u64 } => EInvalidarg["N8"] as NotFound:
            "{field}" is "{id}" but "this device has no object with that id";
        OtherKind { field: FieldPath, id: u64, found: &'static str, needed: &'static str } =>
            EInvalidarg as Other: "{field}" is "{id}" but "that is {found}, not {needed}";
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::error::Fault;

    #[test]
    fn an_id_names_one_object_of_one_kind() {
        let BareStore(store) = BareStore::default();
        let insert = |id| store.insert(id, 0, || Ok(Sampler::default()));
        insert(7).unwrap();
        assert!(matches!(insert(0).unwrap_err().cause(), Some(IdError::Null)));

        let in_use = insert(7).unwrap_err();
        assert!(matches!(in_use.cause(), Some(IdError::InUse { id: 7 })));
        let unknown = store.get::<Sampler>("state", 8).unwrap_err();
        assert!(matches!(unknown.cause(), Some(IdError::Unknown { id: 8, .. })));
        let other = store.get::<Blend>("state", 7).unwrap_err();
        assert!(matches!(other.cause(), Some(IdError::OtherKind { found: "a sampler state", .. })));
        let faults = [in_use, unknown, other].map(|error| error.fault());
        assert_eq!(faults, [Fault::AlreadyExists, Fault::NotFound, Fault::Other]);
    }
}
