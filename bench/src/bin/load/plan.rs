//! Who is in the crowd, and the seeded choices that each one makes.

use std::time::Duration;

pub const TOKENS: usize = 50;

#[derive(Clone, Copy, Debug, clap::Args)]
pub struct CrowdPlan {
    #[arg(long, default_value_t = 1000)]
    pub clients: usize,
    /// The length of each run
    #[arg(long, default_value_t = 60)]
    pub seconds: u64,
    #[arg(long, default_value_t = 1)]
    pub seed: u64,
    /// The server's memory limit, in MiB
    #[arg(long, default_value_t = 1024)]
    pub limit: u64,
    /// Seconds to wait after they have left, before memory is read again
    #[arg(long, default_value_t = 60)]
    pub rest: u64,
    /// Give the careless clients five tokens of their own, and not a tenth of every token
    #[arg(long)]
    pub apart: bool,
    /// Keep only the careless clients that have this fault, by its number, and skip the calm run
    #[arg(long)]
    pub fault: Option<usize>,
}

impl CrowdPlan {
    pub fn careless(self) -> std::ops::Range<usize> {
        0..self.clients / 10
    }

    pub fn careful(self) -> std::ops::Range<usize> {
        self.clients / 10..self.clients
    }

    pub fn token_of(self, client: usize) -> String {
        token(if self.apart { client * TOKENS / self.clients } else { client % TOKENS })
    }

    pub fn dice(self, client: usize) -> Dice {
        Dice(self.seed << 32 | client as u64)
    }

    /// The flags that give another process the same careless clients.
    pub fn flags(self) -> Vec<String> {
        let mut flags =
            vec![format!("--clients={}", self.clients), format!("--seed={}", self.seed)];
        flags.extend(self.apart.then(|| "--apart".into()));
        flags.extend(self.fault.map(|fault| format!("--fault={fault}")));
        flags
    }
}

pub fn token(number: usize) -> String {
    format!("token-{number}")
}

pub struct Dice(u64);

impl Dice {
    pub fn below(&mut self, bound: u64) -> u64 {
        self.0 = self.0.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        let mixed = (self.0 ^ self.0 >> 29).wrapping_mul(0xBF58_476D_1CE4_E5B9);
        (mixed >> 32) % bound
    }

    /// Sleeps for up to so many seconds.
    pub async fn pause(&mut self, seconds: u64) {
        tokio::time::sleep(Duration::from_millis(self.below(1000 * seconds))).await;
    }
}
