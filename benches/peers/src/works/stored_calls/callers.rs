//! Callers that each store one call after another.

use std::ops::Range;

use anyhow::Result;
use futures_util::future::try_join_all;

pub const CALLERS: usize = 32;
const CALLS_EACH: i64 = 100;

pub fn calls_in_round(scale: i64) -> i64 {
    CALLERS as i64 * CALLS_EACH * scale
}

/// Gives the arguments of another round's calls each time.
pub fn ids_by_round(scale: i64) -> impl FnMut() -> Range<i64> {
    let (calls, mut end) = (calls_in_round(scale), 0);
    move || {
        end += calls;
        end - calls..end
    }
}

/// `store` gets the number of a caller and an id, and returns once that call is durable.
pub async fn store_all(ids: Range<i64>, store: impl AsyncFn(usize, i64) -> Result<()>) -> Result<()> {
    let caller = async |caller| {
        for id in ids.clone().skip(caller).step_by(CALLERS) {
            store(caller, id).await?;
        }
        Ok(())
    };
    try_join_all((0..CALLERS).map(caller)).await.map(drop)
}
