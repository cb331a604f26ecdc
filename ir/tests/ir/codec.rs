use bisim_ir::golden::encodings;
use bisim_ir::value::{Token, Writer};
use bisim_ir::{HeaderTable, Output, Program, Value};
use num_bigint::BigInt;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

fn any_value() -> impl Strategy<Value = Value> {
    let leaf = prop_oneof![
        Just(Value::unit()),
        any::<bool>().prop_map(Value::bool),
        (-3i64..200).prop_map(Value::int),
        any::<i128>().prop_map(|n| Value::big_int(&BigInt::from(n))),
        ".{0,4}".prop_map(|name| Value::tok(&name)),
        ".{0,4}".prop_map(|name| Value::loc(&name)),
    ];
    leaf.prop_recursive(4, 40, 4, |inner| {
        let items = || prop::collection::vec(inner.clone(), 0..4);
        prop_oneof![
            (inner.clone(), inner.clone()).prop_map(|(a, b)| Value::pair(&a, &b)),
            inner.clone().prop_map(|v| Value::inl(&v)),
            inner.clone().prop_map(|v| Value::inr(&v)),
            items().prop_map(Value::bag),
            items().prop_map(Value::set),
            prop::collection::vec((inner.clone(), inner.clone()), 0..4).prop_map(Value::map),
        ]
    })
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn bytes_and_text_read_back(value in any_value()) {
        prop_assert_eq!(&Value::from_bytes(value.bytes()).unwrap(), &value);
        prop_assert_eq!(&value.to_string().parse::<Value>().unwrap(), &value);
    }

    #[test]
    fn no_prefix_of_a_value_is_a_value(value in any_value()) {
        for length in 0..value.bytes().len() {
            prop_assert!(Value::from_bytes(&value.bytes()[..length]).is_err());
        }
    }

    #[test]
    fn accepted_bytes_are_canonical(value in any_value(), at: usize, byte: u8) {
        let mut bytes = value.bytes().to_vec();
        let at = at % bytes.len();
        bytes[at] = byte;
        if let Ok(changed) = Value::from_bytes(&bytes) {
            let rebuilt: Value = changed.to_string().parse().unwrap();
            prop_assert_eq!(rebuilt.bytes(), bytes);
        }
    }

    #[test]
    fn integers_are_ordered_by_value(a: i128, b: i128, shift in 0..127u32) {
        let (a, b) = (BigInt::from(a >> shift), BigInt::from(b >> shift));
        prop_assert_eq!(Value::big_int(&a).cmp(&Value::big_int(&b)), a.cmp(&b));
    }
}

#[test]
fn golden_bytes() {
    for encoding in encodings() {
        assert_eq!(
            Value::from_bytes(&encoding.bytes).ok(),
            encoding.value,
            "{:02x?}",
            encoding.bytes
        );
    }
}

#[test]
fn golden_order() {
    let values: Vec<_> = encodings().into_iter().filter_map(|e| e.value).collect();
    for (i, a) in values.iter().enumerate() {
        for (j, b) in values.iter().enumerate() {
            assert_eq!(a.cmp(b), i.cmp(&j), "{a} against {b}");
        }
    }
}

#[test]
fn a_value_may_be_a_million_levels_deep() {
    let nested = |leaf| {
        let mut writer = Writer::default();
        (0..1_000_000).for_each(|_| writer.token(Token::Set));
        writer.token(leaf);
        (0..1_000_000).for_each(|_| writer.token(Token::End));
        writer.finish().unwrap()
    };
    assert!(nested(Token::Unit) < nested(Token::Bool(false)));
    assert_eq!(nested(Token::Unit).to_string().len(), 6_000_004);
}

#[test]
fn outputs_are_sorted_and_checked() {
    let bytes = |texts: &[&str]| -> Vec<u8> {
        texts
            .iter()
            .flat_map(|text| text.parse::<Value>().unwrap().bytes().to_vec())
            .collect()
    };
    let outputs = Output::read_sorted(&bytes(&[r#"[0 @"b" "h" 1]"#, r#"[9 @"a" "h" 2]"#])).unwrap();
    let texts: Vec<_> = outputs
        .iter()
        .map(|output| output.to_value().to_string())
        .collect();
    assert_eq!(texts, [r#"[9 @"a" "h" 2]"#, r#"[0 @"b" "h" 1]"#]);
    assert!(Output::read_sorted(&bytes(&[r#"[0 "b" "h" 1]"#])).is_err());
}

#[test]
fn bodies_are_checked_against_their_types() {
    let program: Program = r#"(bisim-ir 1)
        (headers (type "T" (sum int (list (named "T")))) (input "m" (pair (map tok (set loc)) (pair (bag any) (named "T")))))
        (main (base "m"))"#
        .parse()
        .unwrap();
    let table: &HeaderTable = program.headers.as_ref().unwrap();
    let fits = |text: &str| {
        table
            .check(
                table.body_type("m").unwrap(),
                text.parse::<Value>().unwrap().as_ref(),
            )
            .is_ok()
    };
    assert!(fits(
        r#"[(map "a" (set @"x") "b" (set)) (bag 1 [2 (set)]) (inr [(inl 1) (inr unit) unit])]"#
    ));
    assert!(!fits(r#"[(map "a" (set "x")) (bag) (inl 1)]"#));
    assert!(!fits(r#"[(map) (set) (inl 1)]"#));
    assert!(!fits(r#"[(map) (bag) (inr [(inl 1) (inl 2)])]"#));
}
