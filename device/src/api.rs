//! A device's context, of either API, and how its work waits.

use crate::context::{CommandError, Context};
use crate::direct3d9::{self, Context9};
use crate::error::{Error, Fault, Result};
use crate::jobs::MustWait;
use crate::pass::Recorder;
use farpixel_proto::Hresult;
use farpixel_proto::command::Call;

#[derive(Debug)]
pub(crate) enum Api {
    Direct3d11(Box<Context>),
    Direct3d9(Box<Context9>),
}

impl Api {
    pub fn recorder(&mut self) -> &mut Recorder {
        match self {
            Self::Direct3d11(context) => &mut context.recorder,
            Self::Direct3d9(context) => &mut context.recorder,
        }
    }

    /// Runs something of the context once the jobs that it needs have ended.
    pub async fn when_ready<T>(
        &mut self,
        mut work: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<T> {
        loop {
            let result = self.recorder().pace().and_then(|()| self.with_room(&mut work));
            match result.as_ref().map_err(Error::cause) {
                Err(Some(MustWait(job))) => job.clone().await,
                _ => return result,
            }
        }
    }

    /// Waiting draws may hold memory that the caller has released, so work that finds none is tried
    /// again after them.
    fn with_room<T>(&mut self, work: &mut impl FnMut(&mut Self) -> Result<T>) -> Result<T> {
        use Hresult::{D3derrOutofvideomemory, EOutofmemory};
        match work(self) {
            Err(error)
                if matches!(error.hresult(), EOutofmemory | D3derrOutofvideomemory)
                    && error.fault() != Fault::LostDraws =>
            {
                self.recorder().trim()?;
                work(self)
            }
            result => result,
        }
    }

    pub fn run(&mut self, call: &Call) -> Result {
        match self {
            Self::Direct3d11(context) => context.run(call),
            Self::Direct3d9(context) => context.run(call).map_err(Error::in_direct3d9),
        }
    }

    pub fn direct3d11(&mut self) -> Result<&mut Context> {
        if let Self::Direct3d11(context) = self {
            Ok(context)
        } else {
            Err(direct3d9::foreign(None))
        }
    }

    pub fn direct3d9(&mut self) -> Result<&mut Context9> {
        if let Self::Direct3d9(context) = self {
            Ok(context)
        } else {
            Err(CommandError::Direct3d9Call.into())
        }
    }
}
