//! What `foehn run` does on SIGINT and SIGTERM.

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

/// A launcher may pass on a signal that its whole group has had, so one request can arrive twice
/// within this time.
const ECHO: Duration = Duration::from_millis(100);

/// The flag rises at the first signal. A later one ends the process at once.
pub fn catch() -> Arc<AtomicBool> {
    let (asked, impatient) = (Arc::new(AtomicBool::new(false)), Arc::new(AtomicBool::new(false)));
    // Without a handler the signal ends the run as usual, which is no reason not to start it.
    flag::register_conditional_default(SIGINT, Arc::clone(&asked)).ok();
    flag::register_conditional_default(SIGTERM, Arc::clone(&impatient)).ok();
    for signal in [SIGINT, SIGTERM] {
        flag::register(signal, Arc::clone(&asked)).ok();
    }
    // The main thread may be stuck in a kernel, so another keeps the time.
    let seen = Arc::clone(&asked);
    let wait = move || {
        while !seen.load(Ordering::Relaxed) {
            std::thread::sleep(ECHO);
        }
        std::thread::sleep(ECHO);
        impatient.store(true, Ordering::SeqCst);
    };
    std::thread::Builder::new().spawn(wait).ok();
    asked
}
