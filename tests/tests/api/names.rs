//! The user's names cannot break the expansion.

kdb_macros::klaim_db! { pub mod awkward = "tests/api/names.kdb"; }

#[test]
fn keywords_are_raw_and_the_rest_get_a_suffix() {
    let net = awkward::Net::temporary().unwrap();
    let row = awkward::blocking::r#match(&net, 1, 2, 3, 4, 5, 6).unwrap().remove(0);
    assert_eq!((row.r#type, row.crate_, row.Self_, row.None, row.x_prime_, row.x_prime), (1, 2, 3, 4, 5, 6));
    assert_eq!(
        serde_json::to_string(&row).unwrap(),
        r#"{"type":1,"crate":2,"Self":3,"None":4,"x'":5,"x_prime":6}"#
    );
    for procedure in [
        awkward::blocking::Result,
        awkward::blocking::Ok,
        awkward::blocking::Self_,
        awkward::blocking::Net,
        awkward::blocking::net,
    ] {
        procedure(&net).unwrap();
    }
    assert_eq!(awkward::blocking::blocking(&net, "a").unwrap()[0].code, "a");
    assert_eq!(awkward::blocking::p_prime(&net).unwrap(), [awkward::PPrimeRow { r#gen: 1 }]);
}
