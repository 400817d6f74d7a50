//! The same careful clients on two new servers, alone and beside careless ones.

use crate::careful::{CarefulClient, TimedCall};
use crate::plan::CrowdPlan;
use crate::served::{OwnProcess, Served, rounded};
use crate::work::Result;
use serde_json::{Value, json};
use std::collections::BTreeMap;
use std::path::Path;
use std::process::Command;
use std::sync::Arc;
use std::time::{Duration, Instant};

pub async fn run(binary: &Path, processors: &str, plan: CrowdPlan) -> Result {
    // Clients that come overlap with those that go.
    let (limit, most) = (plan.limit, 2 * plan.clients);
    let flags = format!("--memory-limit={limit}M --max-connections={most} --max-devices={most}");
    let mut calm_p99 = None;
    for has_careless in [false, true].into_iter().skip(plan.fault.is_some().into()) {
        let served = Served::start(binary, Some(processors), &flags)?;
        // They get the time that the careful ones leave, which must not wait for their own processor.
        let mut careless = Command::new("nice");
        careless
            .args(["-n", "19"])
            .arg(std::env::current_exe()?)
            .args(["careless", &served.url])
            .args(plan.flags());
        let careless = has_careless.then(|| careless.spawn().map(OwnProcess)).transpose()?;
        let (calls, own_lag) =
            tokio::join!(careful_calls(&served.url, plan), tokio::spawn(own_lag(plan)));
        let calls = calls?;
        let busy = served.seconds()? / plan.seconds as f64;
        drop(careless);

        let mut line = summary(&calls);
        let p99 = line["all"]["p99_ms"].as_f64().unwrap_or_default();
        line["careless_clients"] = json!(if has_careless { plan.careless().len() } else { 0 });
        line["p99_of_calm"] = json!(rounded(p99 / *calm_p99.get_or_insert(p99)));
        line["own_lag_p99_ms"] = json!(rounded(own_lag?.as_secs_f64() * 1e3));
        line["server_cores_busy"] = json!(rounded(busy));
        line["peak_of_limit"] = json!(rounded(served.resident()?[1] as f64 / (limit << 20) as f64));
        if has_careless {
            tokio::time::sleep(Duration::from_secs(plan.rest)).await;
            line["mb_after_rest"] = json!(served.resident()?[0] / 1_000_000);
        }
        println!("{line}");
    }
    Ok(())
}

async fn careful_calls(url: &str, plan: CrowdPlan) -> Result<Vec<TimedCall>> {
    let (end, calls) = (Instant::now() + Duration::from_secs(plan.seconds), Arc::default());
    let clients = plan.careful().map(|client| {
        let (url, token, dice) = (url.to_owned(), plan.token_of(client), plan.dice(client));
        tokio::spawn(CarefulClient { url, token, dice, end, calls: Arc::clone(&calls) }.run())
    });
    futures_util::future::try_join_all(clients).await?;
    Ok(std::mem::take(&mut *calls.lock().map_err(|_| "a client panicked")?))
}

/// How late this process's own timers are, at the 99th percentile. That much of a call's time may not
/// be the server's.
async fn own_lag(plan: CrowdPlan) -> Duration {
    let (mut ticks, mut lags) = (tokio::time::interval(Duration::from_millis(10)), Vec::new());
    for _ in 0..100 * plan.seconds {
        lags.push(ticks.tick().await.elapsed());
    }
    lags.sort();
    lags.get(lags.len() * 99 / 100).copied().unwrap_or_default()
}

fn summary(calls: &[TimedCall]) -> Value {
    let (mut times, mut failures) = (BTreeMap::<_, Vec<_>>::new(), BTreeMap::<_, usize>::new());
    for call in calls {
        ["all", call.kind]
            .into_iter()
            .for_each(|kind| times.entry(kind).or_default().push(call.time));
        if let Some(failure) = &call.failure {
            *failures.entry(failure.replace(|c: char| c.is_ascii_digit(), "")).or_default() += 1;
        }
    }
    let mut line = json!({ "failures": failures });
    for (kind, mut times) in times {
        times.sort();
        let at =
            |percent: usize| rounded(times[(times.len() - 1) * percent / 100].as_secs_f64() * 1e3);
        line[kind] =
            json!({ "calls": times.len(), "p50_ms": at(50), "p99_ms": at(99), "max_ms": at(100) });
    }
    line
}
