//! One call's file, read and on a device of its own.

use std::{
    cell::RefCell,
    rc::Rc,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Instant,
};

use farpixel_asset::paid_by;
use farpixel_client::{
    Client, Device,
    proto::{DestroyDeviceRequest, device_service_client::DeviceServiceClient},
};
use tonic::Status;

use super::{
    account::{Account, Held},
    status,
    thread::JobThread,
    upload::FileUpload,
};
use crate::{Asset, ImageFormat, Picture, Renderer, Source};

/// A warning may quote a path of any length.
const WARNING_BYTES: usize = 1000;

/// What an attempt has reserved, and all that it has asked for.
#[derive(Default)]
pub(super) struct Purse {
    pub held: Vec<Held>,
    pub asked: u64,
}

impl Purse {
    pub fn reserve(&mut self, account: &impl Account, bytes: u64) -> Result<Held, Status> {
        self.asked = self.asked.saturating_add(bytes);
        account.reserve(bytes)
    }
}

/// A device that is gone once this has dropped, so that the next job finds its place free.
struct OwnDevice<'a, A> {
    device: Device,
    client: Client,
    thread: &'a JobThread<A>,
}

impl<A> Drop for OwnDevice<'_, A> {
    fn drop(&mut self) {
        let mut stub = DeviceServiceClient::new(self.client.transport());
        let destroy = stub.destroy_device(DestroyDeviceRequest { device: self.device.token() });
        let _unless_it_is_gone = self.thread.runtime.block_on(destroy);
    }
}

pub(super) struct Easel<'a, A> {
    renderer: Renderer,
    device: OwnDevice<'a, A>,
    pub warnings: Vec<String>,
}

impl<'a, A: Account> Easel<'a, A> {
    /// The purse pays for the file's content, until the first picture is drawn.
    pub fn set_up(
        thread: &'a JobThread<A>,
        upload: &FileUpload,
        purse: &Rc<RefCell<Purse>>,
    ) -> Result<Self, Status> {
        // It is not given up halfway, which would leave a device that nobody knows.
        let client = thread.account.client();
        let device = thread.runtime.block_on(client.create_device(Default::default()));
        let device = OwnDevice { device: device.map_err(status::of_creating)?, client, thread };
        let Asset { content, mut warnings, .. } =
            thread.compute(|| read(thread, &upload.source, purse.clone()))?;
        for warning in &mut warnings {
            warning.truncate(warning.floor_char_boundary(WARNING_BYTES));
        }
        let renderer = Renderer::new(&device.device, content, &upload.options);
        let renderer = thread.drive(async { renderer.await.map_err(status::of_drawing) })?;
        Ok(Self { renderer, device, warnings })
    }

    pub fn draw(&mut self, frame: u32, format: ImageFormat) -> Result<Picture, Status> {
        let picture = self.renderer.draw(frame, format);
        self.device.thread.drive(async { picture.await.map_err(status::of_drawing) })
    }
}

/// Stops when the caller leaves, and at the deadline.
fn read<A: Account>(
    thread: &JobThread<A>,
    source: &dyn Source,
    purse: Rc<RefCell<Purse>>,
) -> Result<Asset, Status> {
    let (account, answers) = (thread.account.clone(), thread.answers.clone());
    let (limit, started) = (account.read_timeout(), Instant::now());
    let stop = Arc::new(AtomicBool::new(false));
    let flag = stop.clone();
    let watch = thread.runtime.spawn(async move {
        let _either_way = tokio::time::timeout(limit, answers.closed()).await;
        flag.store(true, Ordering::Relaxed);
    });
    let payer = move |bytes| {
        let mut purse = purse.borrow_mut();
        purse.reserve(&*account, bytes).map(|held| purse.held.push(held)).is_ok()
    };
    let asset = paid_by(payer, stop, || crate::read(source));
    watch.abort();
    match asset {
        _ if started.elapsed() >= limit => Err(status::too_slow(source.name(), limit)),
        asset => asset.map_err(|error| status::of_reading(source.name(), error)),
    }
}
