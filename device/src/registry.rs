//! All the devices of a server, by their tokens.

use crate::argument::member;
use crate::compile::ShaderCompiler;
use crate::device::Device;
use crate::direct3d9::Adapter;
use crate::error::{Error, Result, errors};
use crate::factory::Factory;
use crate::feed::Feed;
use crate::jobs::{JobError, Vitals};
use crate::memory::{Budget, Charge};
use crate::pass::Recorder;
use crate::rules::limits;
use crate::settings::Settings;
use dashmap::DashMap;
use farpixel_proto::{self as pb, Hresult};
use farpixel_raster::scheduler::{JobQueue, QueueGroup};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Weak};
use std::time::Instant;

/// A lower memory limit binds only devices, so that messages still have room to flow.
const LEAST_WHOLE_BYTES: u64 = 128 << 20;
const LEAST_RESERVE_BYTES: u64 = 32 << 20;

/// Who is calling, as the server knows them. A device is visible only to the tenant that made it.
pub type Tenant = usize;

#[derive(Debug)]
struct Registration {
    device: Arc<Device>,
    tenant: Tenant,
    last_used: Instant,
    _seat: Charge,
}

/// What the devices of the server, or of one tenant, may have.
#[derive(Clone, Debug)]
struct Share {
    seats: Arc<Budget>,
    memory: Arc<Budget>,
}

/// Makes, finds and destroys devices. The map is sharded, so there is no global lock.
#[derive(Debug)]
pub struct Devices {
    settings: Settings,
    devices: DashMap<String, Registration>,
    /// The memory of the devices, and of the connections, calls and messages that drive them.
    whole: Arc<Budget>,
    all: Share,
    has_rivals: Arc<AtomicBool>,
    tenants: DashMap<Tenant, Share>,
    /// By watch token.
    feeds: DashMap<String, Weak<Feed>>,
    /// Each tenant's share of the processors.
    groups: DashMap<Tenant, QueueGroup>,
    passes: Arc<AtomicU64>,
}

impl Devices {
    /// A registry with no devices.
    pub fn new(settings: Settings) -> Self {
        let whole_bytes = settings.memory_limit.max(LEAST_WHOLE_BYTES);
        let whole = Budget::counting("the server", "bytes", whole_bytes, None);
        // Kept from devices, so that a caller who has used up the rest can still release some.
        let reserve = (whole_bytes / 8).max(LEAST_RESERVE_BYTES);
        let bytes = settings.memory_limit.min(whole_bytes - reserve);
        let all = Share {
            seats: Budget::counting("the server", "devices", settings.max_devices as u64, None),
            memory: Budget::counting("the server", "bytes", bytes, Some(whole.clone())),
        };
        Self {
            devices: DashMap::new(),
            whole,
            all,
            has_rivals: Arc::default(),
            tenants: DashMap::new(),
            feeds: DashMap::new(),
            groups: DashMap::new(),
            passes: Arc::default(),
            settings,
        }
    }

    /// Makes a Direct3D 11 device.
    pub fn create(
        &self,
        tenant: Tenant,
        request: &pb::CreateDeviceRequest,
    ) -> Result<pb::CreateDeviceResponse> {
        let create = || {
            let limits = limits::limits(request, &self.settings)?;
            let (whole, bytes) = (self.budget(tenant), limits.max_memory_bytes);
            let memory =
                Budget::new("the device", bytes, Hresult::EOutofmemory, Some(whole.clone()));
            let recorder = self.recorder(tenant, &memory, &whole)?;
            let factory = Factory::new(limits, memory);
            let compiler = self.compiler(tenant);
            let device = self.register(tenant, Device::direct3d11(factory, recorder, compiler))?;
            Ok(pb::CreateDeviceResponse { device, limits: Some(limits) })
        };
        create().map_err(|error: Error| error.in_call("CreateDevice"))
    }

    /// Makes a Direct3D 9 device.
    pub fn create9(
        &self,
        tenant: Tenant,
        request: &pb::CreateDevice9Request,
    ) -> Result<pb::CreateDevice9Response> {
        let create = || {
            let vertex_processing = match member("vertex_processing", request.vertex_processing)? {
                pb::VertexProcessing9::Unspecified => pb::VertexProcessing9::Hardware,
                given => given,
            };
            let like = pb::CreateDeviceRequest {
                memory_limit: request.system_memory_limit,
                ..Default::default()
            };
            let limits = limits::limits(&like, &self.settings)?;
            let whole = self.budget(tenant);
            let system = Budget::new(
                "system memory",
                limits.max_memory_bytes,
                Hresult::EOutofmemory,
                Some(whole.clone()),
            );
            let video_limit = limits::memory_limit(request.video_memory_limit, &self.settings);
            let video = Budget::new(
                "video memory",
                video_limit,
                Hresult::D3derrOutofvideomemory,
                Some(whole.clone()),
            );
            let recorder = self.recorder(tenant, &system, &whole)?;
            let adapter = Adapter {
                factory: Arc::new(Factory::new(limits, system)),
                video,
                presenter: Arc::default(),
                vertex_processing,
            };
            let device = Device::direct3d9(
                adapter,
                recorder,
                request.present_parameters.unwrap_or_default(),
            )?;
            Ok(pb::CreateDevice9Response {
                device: self.register(tenant, device)?,
                limits: Some(limits),
            })
        };
        create().map_err(|error: Error| error.in_direct3d9().in_call("CreateDevice"))
    }

    fn share(&self, tenant: Tenant) -> Share {
        let Settings { max_token_devices, token_memory_limit, .. } = self.settings;
        let seats = max_token_devices.try_into().ok().filter(|_| max_token_devices != usize::MAX);
        let new = || Share {
            seats: self.all.seats.share(seats.unwrap_or(u64::MAX), &self.has_rivals),
            memory: self.all.memory.share(token_memory_limit, &self.has_rivals),
        };
        self.tenants.entry(tenant).or_insert_with(new).clone()
    }

    fn compiler(&self, tenant: Tenant) -> ShaderCompiler {
        ShaderCompiler { memory: self.memory_of(tenant), timeout: self.settings.parse_timeout }
    }

    /// With rivals, a tenant that has no limits of its own cannot take all that there is.
    pub fn set_has_rivals(&self, has_rivals: bool) {
        self.has_rivals.store(has_rivals, Relaxed);
    }

    /// One tenant's part of something that all share, which leaves some to its rivals.
    pub fn share_of(&self, all: &Arc<Budget>) -> Arc<Budget> {
        all.share(u64::MAX, &self.has_rivals)
    }

    /// The memory of all tenants.
    pub fn memory(&self) -> &Arc<Budget> {
        &self.all.memory
    }

    /// Pays for a tenant's devices, and for the files and frames that the server holds for it.
    pub fn memory_of(&self, tenant: Tenant) -> Arc<Budget> {
        self.share(tenant).memory
    }

    /// All the memory that the server may use. Tenants' memory is seven eighths of it at most.
    pub fn whole(&self) -> &Arc<Budget> {
        &self.whole
    }

    /// The operator's limit for one device. It covers the limits that the caller chooses, and the
    /// renderer's working memory, which is outside those.
    fn budget(&self, tenant: Tenant) -> Arc<Budget> {
        let limit = limits::memory_limit(0, &self.settings);
        Budget::new("the device", limit, Hresult::EOutofmemory, Some(self.share(tenant).memory))
    }

    /// A new queue in the scheduler, with a part of the tenant's share of the processors.
    pub fn queue(&self, tenant: Tenant) -> Result<JobQueue> {
        let group =
            self.groups.entry(tenant).or_try_insert_with(|| QueueGroup::new(self.settings.threads));
        Ok(group.map_err(|error| JobError::NoThreads { error })?.queue())
    }

    fn recorder(
        &self,
        tenant: Tenant,
        memory: &Arc<Budget>,
        working: &Arc<Budget>,
    ) -> Result<Recorder> {
        let vitals =
            Vitals::new(self.queue(tenant)?, self.settings.draw_timeout, self.passes.clone());
        Recorder::new(vitals, self.settings.code_path, memory, working)
    }

    fn register(&self, tenant: Tenant, device: Device) -> Result<String> {
        let seat = self.share(tenant).seats.charge(1)?;
        let token = random_token()?;
        let entry = Registration {
            device: Arc::new(device),
            tenant,
            last_used: Instant::now(),
            _seat: seat,
        };
        self.devices.insert(token.clone(), entry);
        Ok(token)
    }

    /// The device with this token. It does not expire while the result is held.
    pub fn get(&self, tenant: Tenant, token: &str) -> Result<Arc<Device>> {
        let mut entry = self
            .devices
            .get_mut(token)
            .filter(|entry| entry.tenant == tenant)
            .ok_or(RegistryError::UnknownDevice)?;
        entry.last_used = Instant::now();
        Ok(entry.device.clone())
    }

    /// The secret for which [`Self::watched`] gives this feed.
    pub fn watch_token(&self, feed: &Arc<Feed>) -> Result<String> {
        let fresh = random_token()?;
        let token = feed.watch_token.get_or_init(|| fresh);
        self.feeds.insert(token.clone(), Arc::downgrade(feed));
        Ok(token.clone())
    }

    /// The feed with this watch token, whoever made it.
    pub fn watched(&self, token: &str) -> Result<Arc<Feed>> {
        let feed =
            self.feeds.get(token).and_then(|feed| feed.upgrade()).filter(|feed| !feed.has_ended());
        feed.ok_or_else(|| RegistryError::UnknownWatchToken.into())
    }

    /// Stops a device's work. Its memory is free once the calls in progress have returned.
    pub fn destroy(&self, tenant: Tenant, token: &str) -> Result {
        let (_, entry) = self
            .devices
            .remove_if(token, |_, entry| entry.tenant == tenant)
            .ok_or(RegistryError::UnknownDevice)?;
        entry.device.remove("it was destroyed");
        Ok(())
    }

    /// Destroys the devices that have been idle for too long, and says how many. Call it a few
    /// times in each [`Settings::idle_timeout`].
    pub fn expire(&self) -> usize {
        self.feeds.retain(|_, feed| feed.strong_count() > 0);
        let mut expired = 0;
        self.devices.retain(|_, entry| {
            if Arc::strong_count(&entry.device) > 1 {
                entry.last_used = Instant::now();
            }
            let keep = entry.last_used.elapsed() < self.settings.idle_timeout;
            expired += usize::from(!keep);
            keep
        });
        expired
    }

    /// Destroys every device, stopping its work.
    pub fn destroy_all(&self, reason: &str) {
        self.devices.retain(|_, entry| {
            entry.device.remove(reason);
            false
        });
    }

    /// Destroys a tenant's devices, and drops what is kept about it.
    pub fn dismiss(&self, tenant: Tenant, reason: &str) {
        self.devices.retain(|_, entry| {
            if entry.tenant == tenant {
                entry.device.remove(reason);
            }
            entry.tenant != tenant
        });
        self.tenants.remove(&tenant);
        self.groups.remove(&tenant);
    }

    /// How many devices there are.
    pub fn count(&self) -> usize {
        self.devices.len()
    }

    /// The bytes charged to all devices.
    pub fn memory_bytes(&self) -> u64 {
        self.all.memory.used()
    }

    /// Drops what the process keeps only to be faster: generated code, shaders and spare bins.
    pub fn release_caches() {
        crate::shader_cache::clear();
        farpixel_raster::release_routines();
        farpixel_raster::release_spares();
    }

    /// How many passes all devices have drawn.
    pub fn passes(&self) -> u64 {
        self.passes.load(Relaxed)
    }

    /// The settings that it was made with.
    pub fn settings(&self) -> &Settings {
        &self.settings
    }
}

/// 128 unguessable bits, as text.
pub fn random_token() -> Result<String> {
    let mut random = [0; 16];
    getrandom::fill(&mut random).map_err(|error| RegistryError::NoRandomness { error })?;
    Ok(format!("{:032x}", u128::from_le_bytes(random)))
}

errors! {
    /// Why a token cannot be made, or names nothing. Tokens are secrets, so none is shown.
    enum RegistryError {
        UnknownWatchToken => EInvalidarg as NotFound:
            "watch_token" is "unknown" but "it must name a swap chain that still exists";
        NoRandomness { error: getrandom::Error } => EFail: "no randomness for a token: {error}";
        UnknownDevice => DxgiErrorDeviceRemoved as NotFound:
            "device" is "unknown"
            but "a call needs one that was neither destroyed nor left to expire";
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use farpixel_proto::{Command, Flush, command::Call};
    use pollster::block_on;

    #[test]
    fn a_panic_removes_its_device_and_no_other() {
        let devices = Devices::new(Settings::from_env().unwrap());
        let tokens = [(); 2].map(|()| devices.create(0, &Default::default()).unwrap().device);
        let [broken, sound] = tokens.each_ref().map(|token| devices.get(0, token).unwrap());
        let error = block_on(broken.with_context::<()>("Break", |_| panic!("oops"))).unwrap_err();
        assert_eq!(error.hresult(), Hresult::DxgiErrorDeviceRemoved);
        assert_eq!(broken.info().removed_reason, "a bug in farpixel (oops)");

        let flush = vec![Command { call: Some(Call::Flush(Flush {})) }];
        assert!(block_on(broken.execute(flush.clone())).failure.is_some());
        assert!(block_on(sound.execute(flush)).failure.is_none());
        devices.destroy(0, &tokens[0]).unwrap();
    }
}
