//! `farpixel farm`: the jobs of `render` and `shade`, drawn by many workers.

mod broker;
mod fetch;
mod spool;
mod status;
mod submit;
mod worker;

use self::broker::BrokerArgs;
use crate::{
    failure::{Result, print, report},
    threads::ThreadArgs,
};

#[derive(clap::Args, Debug)]
#[command(after_help = "Examples:
  nats-server -js -a 127.0.0.1 &
  farpixel farm worker &
  farpixel farm submit chair.glb --frames 240 -o 'turn/####.png'

  job=$(farpixel farm submit models/ --size 256x256)
  farpixel farm status $job
  farpixel farm fetch $job --wait -o 'thumbs/{name}.jpg'")]
pub struct Args {
    #[command(subcommand)]
    command: FarmCommand,
    #[command(flatten)]
    broker: BrokerArgs,
}

#[derive(clap::Subcommand, Debug)]
enum FarmCommand {
    /// Queue what `render` or `shade` would draw, and print the job's id
    Submit(Box<submit::Args>),
    /// Draw the farm's tasks until told to stop
    Worker(worker::Args),
    /// Print how far one job, or every job, has come
    Status(status::Args),
    /// Write a job's pictures, or those that an earlier fetch did not
    Fetch(fetch::Args),
    /// Stop a job. What is drawn can still be fetched, until the broker needs the room
    Cancel {
        /// The id that submit printed
        job: String,
    },
    /// Stop a job, and free its room on the broker now
    Delete {
        /// The id that submit printed
        job: String,
    },
}

impl Args {
    pub fn threads(&self) -> ThreadArgs {
        match &self.command {
            FarmCommand::Submit(args) => args.threads,
            FarmCommand::Worker(args) => args.threads,
            FarmCommand::Fetch(args) => args.threads,
            FarmCommand::Status(_) | FarmCommand::Cancel { .. } | FarmCommand::Delete { .. } => {
                ThreadArgs::default()
            }
        }
    }
}

pub async fn run(Args { command, broker }: Args) -> Result<()> {
    match command {
        FarmCommand::Submit(args) => submit::run(*args, &broker).await,
        FarmCommand::Worker(args) => worker::run(args, &broker).await,
        FarmCommand::Status(args) => status::run(args, &broker).await,
        FarmCommand::Fetch(args) => fetch::run(args, &broker).await,
        FarmCommand::Cancel { job } => {
            let mut job = broker.connect().await?.job(&job).await?;
            let before = job.status().drawn;
            job.cancel().await?;
            let status = job.status();
            if status.drawn < before {
                let lost = before - status.drawn;
                report(format_args!(
                    "warning: the broker is full, so {lost} of {before} drawn pieces were dropped"
                ));
            }
            print(status::word(status.state))
        }
        FarmCommand::Delete { job } => {
            broker.connect().await?.delete(&job).await?;
            print("deleted")
        }
    }
}
