//! A device's objects, by the ids that its caller chose. The map is sharded, so creation on many
//! threads waits neither for a draw nor, mostly, for other creation.

use crate::error::{Error, Fault, Result, ensure};
use crate::factory::Upload;
use crate::memory::{Budget, Charge};
use crate::query::Query;
use crate::resource::Resource;
use crate::rules::input_layout::InputLayout;
use crate::rules::states::RasterizerState;
use crate::shaders::Compiled;
use crate::swap_chain::SwapChain;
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
    fn wrap(self) -> Object;
    fn unwrap(object: &Object) -> Option<&Self>;
}

macro_rules! objects {
    ($($variant:ident($type:ty) = $name:literal,)+) => {
        #[derive(Debug)]
        pub(crate) enum Object { $($variant($type),)+ }

        impl Object {
            fn name(&self) -> &'static str {
                match self { $(Self::$variant(_) => $name,)+ }
            }
        }

        $(impl Stored for $type {
            const NAME: &str = $name;

            fn wrap(self) -> Object {
                Object::$variant(self)
            }

            fn unwrap(object: &Object) -> Option<&Self> {
                if let Object::$variant(inner) = object { Some(inner) } else { None }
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
    Shader(Arc<Compiled>) = "a shader",
    Query(Arc<Query>) = "a query",
    SwapChain(Arc<SwapChain>) = "a swap chain",
    Upload(Arc<Upload>) = "an upload",
}

#[derive(Debug)]
pub(crate) struct Store {
    /// A caller who picks colliding ids slows only its own device, so the hash is a fast one.
    objects: DashMap<u64, (Object, [Charge; 2]), FxBuildHasher>,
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
        ensure!(id != 0, "", "id", 0, "that is the null id");
        let in_use =
            || Error::rule("", "id", id, "that id is in use").of_kind(Fault::AlreadyExists);
        if self.objects.contains_key(&id) {
            return Err(in_use());
        }
        let charges = [self.seats.charge(1)?, self.budget.charge(OBJECT_BYTES + extra_bytes)?];
        let object = build()?.wrap();
        let Entry::Vacant(entry) = self.objects.entry(id) else { return Err(in_use()) };
        entry.insert((object, charges));
        Ok(())
    }

    pub fn get<T: Stored>(&self, field: &str, id: u64) -> Result<T> {
        let Some(entry) = self.objects.get(&id) else {
            return Err(Error::rule("N8", field, id, "this device has no object with that id")
                .of_kind(Fault::NotFound));
        };
        T::unwrap(&entry.0).cloned().ok_or_else(|| {
            let need = format_args!("that is {}, not {}", entry.0.name(), T::NAME);
            Error::rule("", field, id, need).of_kind(Fault::Other)
        })
    }

    /// As `get`, where 0 is the null object.
    pub fn optional<T: Stored>(&self, field: &str, id: u64) -> Result<Option<T>> {
        if id == 0 { Ok(None) } else { self.get(field, id).map(Some) }
    }

    /// The id of some object of this kind that passes the test.
    pub fn find<T: Stored>(&self, test: impl Fn(&T) -> bool) -> Option<u64> {
        self.objects
            .iter()
            .find(|entry| T::unwrap(&entry.0).is_some_and(&test))
            .map(|entry| *entry.key())
    }

    pub fn remove(&self, id: u64) -> Option<Object> {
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
