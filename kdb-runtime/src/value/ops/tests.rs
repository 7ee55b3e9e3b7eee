//! The operations at the ends of their ranges.

use super::*;
use crate::value::{Date, Real, Time};

fn real(number: f64) -> Real {
    Real::written(number)
}

fn date(text: &str) -> Date {
    parse_date(text).unwrap()
}

fn time(text: &str) -> Time {
    parse_time(text).unwrap()
}

#[test]
fn counts_round_in_each_direction_up_to_the_ends_of_their_range() {
    let all = |count, dropped| [round_count, floor_count, ceil_count].map(|round| round(count, dropped));
    assert_eq!(all(250, 2), [3, 2, 3]);
    assert_eq!(all(-250, 2), [-3, -3, -2]);
    assert_eq!(all(-249, 2), [-2, -3, -2]);
    assert_eq!(all(300, 2), [3, 3, 3]);
    assert_eq!(all(i64::MAX, 18), [9, 9, 10]);
    assert_eq!(all(i64::MIN, 18), [-9, -10, -9]);
    assert_eq!(all(i64::MIN, 0), [i64::MIN; 3]);
}

#[test]
fn a_real_is_rounded_as_it_is_spelled() {
    let rounded =
        [(2.675, 2, 268), (-1.005, 2, -101), (0.49999999999999994, 0, 0), (5e-19, 18, 1), (1e-300, 18, 0)];
    for (number, places, count) in rounded {
        assert_eq!(round_real(real(number), places).unwrap(), count, "{number}");
    }
    assert_eq!([floor_real(real(-1e-300)).unwrap(), ceil_real(real(1e-300)).unwrap()], [-1, 1]);
    assert_eq!(floor_real(real(1.2345678901234568e18)).unwrap(), 1_234_567_890_123_456_800);
    assert!(round_real(real(9.3e18), 0).is_err() && round_real(real(10.0), 18).is_err());
    assert!(ceil_real(real(1e300)).is_err());
}

#[test]
fn a_decimal_widens_to_the_nearest_real() {
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..20_000 {
        let (count, places) = (random.i64(..) >> random.u8(..64), random.i64(0..=18));
        assert_eq!(Some(decimal_to_real(count, places)), parse_real(&format!("{count}e-{places}")));
    }
}

#[test]
fn a_real_is_finite_and_has_one_zero() {
    assert!(real_divide(real(1.0), real(0.0)).is_err() && real_divide(real(0.0), real(0.0)).is_err());
    assert!(real_times(real(1e200), real(1e200)).is_err() && sqrt(real(-1.0)).is_err());
    assert_eq!(string(&real_times(real(-1.0), real(0.0)).unwrap()), "0.0");
    assert_eq!(["inf", "NaN", "1e999", " 1"].map(parse_real), [None; 4]);
}

#[test]
fn positions_count_code_points_and_are_clamped() {
    assert_eq!((length("añ\0😀"), find("añ\0😀", "😀"), find("a", "b")), (4, Some(3), None));
    let slices =
        [(1, 3, "ñb"), (-5, 1, "a"), (2, i64::MAX, "bc"), (3, 1, ""), (i64::MIN, -1, ""), (9, 10, "")];
    for (from, to, part) in slices {
        assert_eq!(slice("añbc", from, to), part);
        assert_eq!(slice("anbc", from, to), part.replace('ñ', "n"));
    }
    assert_eq!(replace("aba", "", "x").unwrap(), "aba");
    let long = "a".repeat(40_000);
    assert!(replace(&long, "a", &long).is_err());
    assert_eq!(replace(&long, "b", &long).unwrap(), long);
}

#[test]
fn the_calendar_reaches_from_the_year_1_to_9999() {
    assert_eq!(add_months(date("2024-01-31"), 1).unwrap(), date("2024-02-29"));
    assert_eq!(add_months(time("2024-02-29 10:00"), -12).unwrap(), time("2023-02-28 10:00"));
    let (first, last) = (time("0001-01-01"), time("9999-12-31 23:59:59.999999"));
    assert_eq!((days_between(first, last), days_between(last, first)), (3_652_058, -3_652_058));
    assert_eq!(add_days(date_of(first), 3_652_058).unwrap(), date_of(last));
    assert_eq!(add_seconds(first, seconds_between(first, last)).unwrap(), time("9999-12-31 23:59:59"));
    assert_eq!((weekday(first), weekday(date("2024-03-03"))), (1, 7));
    for (start, amount) in [(first, -1), (last, 1), (first, i64::MAX), (last, i64::MIN)] {
        assert!([add_days, add_months, add_seconds].iter().all(|add| add(start, amount).is_err()));
    }
    assert_eq!(seconds_between(time("2024-01-01 00:00:01.5"), time("2024-01-01")), -1);
}

#[test]
fn a_page_may_reach_past_the_rows() {
    let page = |count, offset| page(vec![1, 2, 3], count, offset).ok();
    assert_eq!(
        [page(1, 1), page(i64::MAX, 1), page(2, i64::MAX)],
        [Some(vec![2]), Some(vec![2, 3]), Some(vec![])]
    );
    assert_eq!([page(-1, 0), page(0, -1)], [None, None]);
}
