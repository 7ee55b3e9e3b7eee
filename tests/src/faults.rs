//! The length of the tests that inject faults.

use std::ops::Range;

/// A seed for each fault: `usual` of them from 0, unless `KDB_TEST_FAULTS` or `KDB_TEST_SEED` is set.
pub fn seeds(usual: u64) -> Range<u64> {
    crate::seeds("KDB_TEST_FAULTS", usual)
}

/// Runs `test` for each seed, and names the one for which it fails.
pub fn for_each_seed(usual: u64, mut test: impl FnMut(u64)) {
    struct Running(u64);
    impl Drop for Running {
        fn drop(&mut self) {
            if std::thread::panicking() {
                eprintln!("It failed with KDB_TEST_SEED={} KDB_TEST_FAULTS=1.", self.0);
            }
        }
    }
    for seed in seeds(usual) {
        let _running = Running(seed);
        test(seed);
    }
}
