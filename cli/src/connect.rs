//! Finds a device to draw with: on the server that the user names, or on one in this process.

use farpixel_client::Client;
use farpixel_server::Server;

use crate::{failure::Result, threads::settings};

#[derive(clap::Args, Debug)]
pub struct ServerArgs {
    /// Draw on this server, such as http://127.0.0.1:50051, and not in this process
    #[arg(long, value_name = "URL")]
    server: Option<String>,
}

impl ServerArgs {
    pub async fn connect(&self) -> Result<Client> {
        Ok(match &self.server {
            Some(address) => Client::connect(address).await?,
            None => Client::new(Server::new(settings()?).in_memory()),
        })
    }
}
