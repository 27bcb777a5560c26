//! Host memory, and the marker of the devices that finish each operation before it returns.

use crate::driver::{HostBytes, Marker, own_marker};
use crate::error::{Error, Result};
use memmap2::{MmapOptions, MmapRaw};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

/// Zeroed pages from the operating system, which are not touched until they are used.
pub(crate) struct HostMemory {
    pages: MmapRaw,
    offset: usize,
}

impl HostMemory {
    pub fn new(device: &str, bytes: usize) -> Result<HostMemory> {
        /// Arrays that all start on a page would compete for the same cache sets, and stores to
        /// one would stall loads from another. This many cache lines is coprime to a page's 64.
        const STAGGER_BYTES: usize = 13 * 64;
        static COUNT: AtomicUsize = AtomicUsize::new(0);
        let offset = COUNT.fetch_add(1, Ordering::Relaxed).wrapping_mul(STAGGER_BYTES) % 4096;
        let pages = MmapOptions::new()
            .len(bytes.saturating_add(offset))
            .map_anon()
            .map_err(|error| Error::driver(device, format!("allocating {bytes} bytes"), error))?;
        // Only a hint: without huge pages the memory works the same.
        #[cfg(target_os = "linux")]
        if bytes >= 8 << 20 {
            pages.advise(memmap2::Advice::HugePage).ok();
        }
        Ok(HostMemory { pages: pages.into(), offset })
    }
}

impl HostBytes for HostMemory {
    fn start(&self) -> *mut u8 {
        self.pages.as_mut_ptr().wrapping_add(self.offset)
    }
}

impl Marker for Instant {
    fn wait(&self) -> Result<()> {
        Ok(())
    }

    fn since(&self, earlier: &dyn Marker) -> Result<Duration> {
        Ok(self.saturating_duration_since(*own_marker(earlier)))
    }
}
