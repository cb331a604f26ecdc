//! Timing, as `bisim bench` and the benchmarks do it.

use std::hint::black_box;
use std::time::{Duration, Instant};

use bisim_diversity::Playback;
use bisim_ir::{Executable, Stop};

/// Enough steps for a percentile.
const STEP_SAMPLES: usize = 20_000;
const FEWEST_PASSES: usize = 3;

/// The median time of `pass` in nanoseconds, repeated for at least `window`. Each gets a fresh state, and making or dropping that is not timed.
pub fn median_ns<S, E>(
    window: Duration,
    mut prepare: impl FnMut() -> Result<S, E>,
    mut pass: impl FnMut(&mut S),
) -> Result<f64, E> {
    let mut times = Vec::new();
    let began = Instant::now();
    while times.len() < FEWEST_PASSES || began.elapsed() < window {
        let mut state = prepare()?;
        times.push(timed(|| pass(&mut state)));
    }
    Ok(percentile(times, 50))
}

/// The time for one event of a whole pass on fresh processes, from message bytes in to output bytes out.
pub fn ns_per_event(
    executable: &dyn Executable,
    playback: &Playback<'_>,
    window: Duration,
) -> Result<f64, Stop> {
    let mut buffer = Vec::new();
    let pass = median_ns(
        window,
        || playback.start(executable),
        |processes| _ = black_box(playback.pass(processes, &mut buffer)),
    )?;
    Ok(pass / playback.events().len() as f64)
}

/// The 99th percentile of a step's time, less the time that it takes to read the clock.
pub fn p99_step_ns(
    executable: &dyn Executable,
    playback: &Playback<'_>,
    window: Duration,
) -> Result<f64, Stop> {
    let (mut times, mut buffer) = (Vec::new(), Vec::new());
    let began = Instant::now();
    while times.len() < STEP_SAMPLES && began.elapsed() < window {
        let mut processes = playback.start(executable)?;
        for &(index, event) in playback.events() {
            buffer.clear();
            times.push(timed(|| {
                _ = black_box(processes[index].step(event, &mut buffer))
            }));
        }
    }
    let clock = percentile((0..101).map(|_| timed(|| ())).collect(), 50);
    Ok((percentile(times, 99) - clock).max(0.0))
}

fn timed(work: impl FnOnce()) -> Duration {
    let began = Instant::now();
    work();
    began.elapsed()
}

fn percentile(mut times: Vec<Duration>, percent: usize) -> f64 {
    times.sort_unstable();
    times
        .get(times.len() * percent / 100)
        .map_or(0.0, Duration::as_secs_f64)
        * 1e9
}
