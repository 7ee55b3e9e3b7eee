//! Which token an error underlines.

#[test]
fn each_family_of_errors_points_at_its_token() {
    trybuild::TestCases::new().compile_fail("ui/*.rs");
}
