use crate::support::{Folder, assert_mentions};

const SPEC: &str = "(* Café *)\nspecification echo\nparameter sink : Loc\ninput say : Tok\noutput said : Tok\n\
    main (\\here. \\word. {said'send sink word}) o say'base\n";
const INPUT: &str = "{\"at\":\"n1\",\"header\":\"say\",\"body\":\"é\"}\n";

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

#[test]
fn files_as_people_save_them_change_nothing() {
    let ways: [fn(&str) -> Vec<u8>; 9] = [
        |text| text.into(),
        |text| format!("\u{feff}{text}").into(),
        |text| utf16(&format!("\u{feff}{text}"), u16::to_le_bytes),
        |text| utf16(&format!("\u{feff}{text}"), u16::to_be_bytes),
        |text| utf16(text, u16::to_le_bytes),
        |text| text.replace('\n', "\r\n\r\n").into(),
        |text| text.replace('\n', "\r").into(),
        |text| text.trim_end().into(),
        |text| text.chars().map(|c| c as u8).collect(),
    ];
    let folder = Folder::with(&["specs/one.emlc"]);
    let config = format!("%% Café\n{}", folder.read("one.emlc"));
    for (index, save) in ways.into_iter().enumerate() {
        for (name, text) in [
            ("echo.esh", SPEC),
            ("echo.emlc", &config),
            ("in.jsonl", INPUT),
        ] {
            folder.write(name, save(text));
        }
        let report = folder.json(0, "run echo.esh --input in.jsonl --no-panel --variant tree");
        assert_eq!(report["outputs"][0]["body"], "é", "way {index}");
    }
    let warning = folder
        .expect(0, "replay echo.esh in.jsonl --variant tree")
        .stderr;
    assert_mentions(&warning, &["in.jsonl:1", "Windows-1252"]);
}
