//! When the next frame may start, and how many pixels a draft gets.
//!
//! Too few frames in flight leave the device idle for a round trip; too many queue up, and show old
//! input. So frames start as far apart as the slowest stage needs, and as many may be in flight as
//! cover the way back to the screen.

use std::{collections::VecDeque, time::Duration};

use tokio::time::Instant;

use super::Quality;

pub(super) const MOST_IN_FLIGHT: usize = 16;
/// In seconds, like the next. A little short of a screen's refresh, so that jitter skips no input.
const SHORTEST_PERIOD: f64 = 0.015;
const DRAFT_COST: f64 = 0.022;
const FIRST_DRAFT_PIXELS: f64 = 500_000.0;
const FEWEST_DRAFT_PIXELS: f64 = 80_000.0;

/// The time that a frame spent on the server.
#[derive(Clone, Copy, Debug)]
pub(super) struct ServerTime {
    pub draw: Duration,
    pub wait: Duration,
    pub encode: Duration,
}

struct Flight {
    number: u64,
    quality: Quality,
    pixels: f64,
    presented: Instant,
    /// How many were in flight with it, counting itself.
    crowd: usize,
    service: Option<ServerTime>,
}

pub(super) struct Pacing {
    flights: VecDeque<Flight>,
    last_number: u64,
    next_start: Instant,
    room: usize,
    /// The least seconds that a draft has spent outside the server: the link with no queue on it.
    round_trip: f64,
    /// The seconds that recent drafts took to draw and to encode.
    stages: Option<[f64; 2]>,
    /// Whether the last draft had to wait for those before it.
    is_queueing: bool,
    resolution: Resolution,
}

impl Pacing {
    pub fn new(now: Instant) -> Self {
        Self {
            flights: VecDeque::new(),
            last_number: 0,
            next_start: now,
            room: 2,
            round_trip: f64::MAX,
            stages: None,
            is_queueing: false,
            resolution: Resolution { pixels: FIRST_DRAFT_PIXELS, fixed_cost: 0.0, last: None },
        }
    }

    /// When a frame may start; none until one in flight has been shown.
    pub fn due(&self, quality: Quality) -> Option<Instant> {
        let is_slow = |quality| quality == Quality::Lossless;
        let queues = is_slow(quality) && self.flights.iter().any(|flight| is_slow(flight.quality));
        (self.flights.len() < self.room && !queues).then_some(self.next_start)
    }

    pub fn size(&self, full: [u32; 2], quality: Quality) -> [u32; 2] {
        let scale = (self.resolution.pixels / area(full)).sqrt();
        if quality != Quality::Adaptive || scale >= 1.0 {
            return full;
        }
        // Scaled by whole pixels of the shorter side, it keeps its shape to half a pixel.
        let shorter = f64::from(full[0].min(full[1]));
        let scale = (shorter * scale).ceil() / shorter;
        full.map(|side| (f64::from(side) * scale).round() as u32)
    }

    fn period(&self) -> f64 {
        let [draw, encode] = self.stages.unwrap_or_default();
        // Slightly early, so that a quick frame leaves no gap; or slightly late, to drain a queue.
        let haste = if self.is_queueing { 1.05 } else { 0.9 };
        (haste * draw.max(encode)).max(SHORTEST_PERIOD)
    }

    /// Notes a frame whose calls were recorded from `began` until `now`, and numbers it.
    pub fn presented(
        &mut self,
        quality: Quality,
        size: [u32; 2],
        began: Instant,
        now: Instant,
    ) -> u64 {
        self.last_number += 1;
        self.next_start = began + Duration::from_secs_f64(self.period());
        self.flights.push_back(Flight {
            number: self.last_number,
            quality,
            pixels: area(size),
            presented: now,
            crowd: self.flights.len() + 1,
            service: None,
        });
        self.last_number
    }

    pub fn arrived(&mut self, number: u64, service: ServerTime) {
        if let Some(flight) = self.flights.iter_mut().find(|flight| flight.number == number) {
            flight.service = Some(service);
        }
    }

    pub fn shown(&mut self, number: u64, now: Instant) {
        let done = self.flights.partition_point(|flight| flight.number <= number);
        let Some(flight) = self.flights.drain(..done).next_back() else { return };
        let Some(service) = flight.service.filter(|_| flight.quality != Quality::Lossless) else {
            return;
        };
        let [draw, wait, encode] =
            [service.draw, service.wait, service.encode].map(|time| time.as_secs_f64());
        let outside = (now - flight.presented).as_secs_f64() - draw - wait - encode;
        // Drawing that came before its time, such as an upload's, would hide the link for good.
        if outside < 0.0 {
            return;
        }
        self.round_trip = self.round_trip.min(outside);
        self.is_queueing = outside - self.round_trip > 0.25 * draw.max(encode);
        // Falling at once forgets a frame that compiled its shaders, or that had more pixels.
        let follow = |usual: f64, new: f64| new.min(0.7 * usual + 0.3 * new);
        let [usual_draw, usual_encode] = self.stages.unwrap_or([draw, encode]);
        self.stages = Some([follow(usual_draw, draw), follow(usual_encode, encode)]);

        let way_back = 1.25 * (self.round_trip + encode);
        let needed = 1 + (way_back / self.period()).ceil().min(MOST_IN_FLIGHT as f64) as usize;
        self.room = needed.min(self.room + 1).clamp(2, MOST_IN_FLIGHT);

        if flight.quality == Quality::Adaptive {
            // A narrow link or a slow reader shows as a queue, which the frames in flight share.
            let queued = (outside - self.round_trip) / flight.crowd as f64;
            self.resolution.note(flight.pixels, draw.max(encode).max(queued));
        }
    }
}

fn area([width, height]: [u32; 2]) -> f64 {
    f64::from(width) * f64::from(height)
}

/// How many pixels an adaptive draft may have.
struct Resolution {
    pixels: f64,
    /// What a draft costs with next to no pixels. Giving up more of them would not help with that.
    fixed_cost: f64,
    /// The pixels and the cost of the draft before.
    last: Option<(f64, f64)>,
}

impl Resolution {
    /// Acts only on two drafts of one size that agree, and only outside a band, so that the
    /// picture's sharpness does not flicker.
    fn note(&mut self, pixels: f64, cost: f64) {
        let last = self.last.replace((pixels, cost));
        let Some((_, before)) = last.filter(|last| last.0 == pixels) else { return };
        let (least, most) = (cost.min(before), cost.max(before));
        let is_smallest = pixels < 1.1 * FEWEST_DRAFT_PIXELS;
        self.fixed_cost = if is_smallest { least } else { self.fixed_cost.min(least) };
        let goal = DRAFT_COST.max(1.5 * self.fixed_cost);
        if least > 1.2 * goal {
            self.pixels = (pixels * goal / least).max(FEWEST_DRAFT_PIXELS);
        } else if most < 0.8 * goal {
            self.pixels = self.pixels.max(pixels * (goal / most).min(2.0));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const FULL: [u32; 2] = [2000, 1000];

    struct FrameOutcome {
        frames_a_second: f64,
        worst_latency_ms: u64,
        pixels: f64,
    }

    /// Drags for twenty simulated seconds and reports the last ten. `costs` gives the milliseconds
    /// that the device and then the link need for so many megapixels.
    fn drag(quality: Quality, round_trip_ms: u64, costs: impl Fn(f64) -> [f64; 2]) -> FrameOutcome {
        let start = Instant::now();
        let at = |ms| start + Duration::from_millis(ms);
        let (mut pacing, mut coming) = (Pacing::new(start), VecDeque::<(u64, u64, u64)>::new());
        let (mut device_free, mut link_free) = (0, 0);
        let mut outcome = FrameOutcome { frames_a_second: 0.0, worst_latency_ms: 0, pixels: 0.0 };
        for now in 0..20_000 {
            while let Some((_, number, began)) = coming.pop_front_if(|(due, ..)| *due <= now) {
                pacing.shown(number, at(now));
                if now >= 10_000 {
                    outcome.frames_a_second += 0.1;
                    outcome.worst_latency_ms = outcome.worst_latency_ms.max(now - began);
                }
            }
            if pacing.due(quality).is_some_and(|due| due <= at(now)) {
                let size = pacing.size(FULL, quality);
                outcome.pixels = area(size);
                let [draw, transfer] = costs(area(size) / 1e6).map(|ms| ms.ceil() as u64);
                let number = pacing.presented(quality, size, at(now), at(now));
                let [wait, encode, drawing] = [0, 3, draw].map(Duration::from_millis);
                pacing.arrived(number, ServerTime { draw: drawing, wait, encode });
                device_free = device_free.max(now + round_trip_ms / 2) + draw;
                link_free = link_free.max(device_free + 3) + transfer;
                coming.push_back((link_free + round_trip_ms / 2, number, now));
                assert!(coming.len() <= MOST_IN_FLIGHT);
            }
        }
        outcome
    }

    #[test]
    fn a_round_trip_costs_no_frame_rate_and_little_queues() {
        for draw in [5, 16, 30, 70, 400] {
            for round_trip in [0, 50, 150] {
                let outcome = drag(Quality::Draft, round_trip, |_| [draw as f64, 1.0]);
                let possible = 1000.0 / draw.max(17) as f64;
                let case = format!("drawing {draw} ms, {round_trip} ms away");
                assert!(outcome.frames_a_second > 0.95 * possible, "{case}");
                let latency = outcome.worst_latency_ms;
                assert!(latency <= round_trip * 5 / 4 + draw * 3 / 2 + 25, "{latency} ms, {case}");
            }
        }
    }

    #[test]
    fn drafts_lose_pixels_only_where_that_gains_frames() {
        let quick = drag(Quality::Adaptive, 50, |megapixels| [4.0 * megapixels, 1.0]);
        assert_eq!(quick.pixels, area(FULL));

        let slow_pixels = drag(Quality::Adaptive, 50, |megapixels| [120.0 * megapixels, 1.0]);
        assert!(slow_pixels.frames_a_second > 30.0 && slow_pixels.pixels > 120_000.0);

        let narrow_link = drag(Quality::Adaptive, 50, |megapixels| [2.0, 150.0 * megapixels]);
        assert!(narrow_link.frames_a_second > 20.0, "{}", narrow_link.frames_a_second);

        let many_triangles = drag(Quality::Adaptive, 50, |megapixels| [100.0 + megapixels, 1.0]);
        assert_eq!(many_triangles.pixels, area(FULL));
    }

    #[test]
    fn a_round_trip_costs_adaptive_drafts_neither_frames_nor_pixels() {
        for [fixed, each] in [[0.0, 20.0], [8.0, 40.0], [15.0, 120.0], [50.0, 80.0]] {
            let costs = |megapixels| [fixed + each * megapixels, 1.0];
            let [near, far] = [0, 50].map(|round_trip| drag(Quality::Adaptive, round_trip, costs));
            assert!(far.frames_a_second > 0.9 * near.frames_a_second, "{fixed}, {each}");
            assert!(far.pixels > 0.9 * near.pixels, "{fixed}, {each}");
        }
    }

    #[test]
    fn a_frame_that_drew_for_longer_than_it_flew_says_nothing_of_the_link() {
        let now = Instant::now();
        let mut pacing = Pacing::new(now);
        for (draw, flight) in [(900, 80), (20, 70), (20, 70), (20, 70)] {
            let number = pacing.presented(Quality::Draft, FULL, now, now);
            let [draw, wait, encode] = [draw, 0, 0].map(Duration::from_millis);
            pacing.arrived(number, ServerTime { draw, wait, encode });
            pacing.shown(number, now + Duration::from_millis(flight));
        }
        // One is being drawn, and 50 ms of link need three more at 20 ms each.
        assert!(pacing.room >= 4, "{}", pacing.room);
    }

    #[test]
    fn a_small_draft_has_the_shape_of_its_shot() {
        let pacing = Pacing::new(Instant::now());
        // Half a megapixel is 0.52 of the first each way, and the second needs no shrinking.
        assert_eq!(pacing.size([1920, 963], Quality::Adaptive), [999, 501]);
        assert_eq!(pacing.size([1, 8192], Quality::Adaptive), [1, 8192]);
    }

    #[test]
    fn a_lossless_frame_never_waits_behind_another() {
        let now = Instant::now();
        let mut pacing = Pacing::new(now);
        let number = pacing.presented(Quality::Lossless, FULL, now, now);
        assert!(pacing.due(Quality::Lossless).is_none() && pacing.due(Quality::Draft).is_some());
        pacing.shown(number, now);
        assert!(pacing.due(Quality::Lossless).is_some());
    }
}
