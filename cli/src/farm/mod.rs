//! `farpixel farm`: the jobs of `render` and `shade`, drawn by many workers.

mod broker;
mod fetch;
mod spool;
mod status;
mod submit;
mod worker;

use self::broker::BrokerArgs;
use crate::failure::Result;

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
    command: Command,
    #[command(flatten)]
    broker: BrokerArgs,
}

#[derive(clap::Subcommand, Debug)]
enum Command {
    /// Queue what `render` or `shade` would draw, and print the job's id
    Submit(Box<submit::Args>),
    /// Draw the farm's tasks until told to stop
    Worker(worker::Args),
    /// Print how far one job, or every job, has come
    Status(status::Args),
    /// Write a job's pictures, or those that an earlier fetch did not
    Fetch(fetch::Args),
    /// Stop a job. What is drawn can still be fetched
    Cancel {
        /// The id that submit printed
        job: String,
    },
}

pub async fn run(Args { command, broker }: Args) -> Result<()> {
    match command {
        Command::Submit(args) => submit::run(*args, &broker).await,
        Command::Worker(args) => worker::run(args, &broker).await,
        Command::Status(args) => status::run(args, &broker).await,
        Command::Fetch(args) => fetch::run(args, &broker).await,
        Command::Cancel { job } => {
            let mut job = broker.connect().await?.job(&job).await?;
            job.cancel().await?;
            crate::failure::print(status::word(job.status().state))
        }
    }
}
