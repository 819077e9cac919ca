use dipnet_cluster::{ErrorKind, Hosts};

#[test]
fn reads_a_file_however_it_was_saved() {
    let clean = "web1:7700\n[2001:db8::2]:7701\n192.0.2.3:80\n";
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    let marked = format!("\u{feff}{}", clean.replace('\n', "\r\n"));
    let forms: [Vec<u8>; 12] = [
        clean.trim_end().into(),
        clean.replace('\n', "\r").into(),
        marked.clone().into(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(clean, u16::to_le_bytes),
        utf16(clean, u16::to_be_bytes),
        format!("\n \t\n{}\u{1a}", clean.replace('\n', " \u{a0}\n\n\t")).into(),
        [
            b"# caf\xe9:1\n",
            clean.replace('\n', " # rack 2\n").as_bytes(),
        ]
        .concat(),
        clean
            .lines()
            .flat_map(|line| format!("\"{line}\",,\n,,\n").into_bytes())
            .collect(),
        clean.replace('\n', ";\n").into(),
        clean.replace(":7700", " : 07700").into(),
    ];
    for form in forms {
        let hosts = Hosts::parse(&form).unwrap_or_else(|error| panic!("{error}: {form:?}"));
        assert_eq!(hosts.addresses(), Vec::from_iter(clean.lines()));
    }
}

#[test]
fn names_the_line_that_it_cannot_read() {
    let many: String = (1..=1025).map(|port| format!("a:{port}\n")).collect();
    for (text, cause) in [
        (&b"# none\n"[..], "there are no hosts"),
        (b"a:1\r\n\r\nb\r\n", "line 3: \"b\" has no port"),
        (b"a 7700", "has no port"),
        (b"[::1]", "has no port"),
        (b"2001:db8::2", "needs brackets"),
        (b"2001:db8:0:0:0:0:0:2:7700", "needs brackets"),
        (
            b"host:port\na:1",
            "line 1: \"host:port\" does not end in a port",
        ),
        (b"a:0", "does not end in a port"),
        (b"a:65536", "does not end in a port"),
        (b"\xff\xfea\0:\x007\x007", "does not end in a port"),
        (b":7700", "is not one host:port"),
        (b"a:1 b:2", "is not one host:port"),
        (b"a:1,b:2", "is not one host:port"),
        (b"tcp://a:1", "is not one host:port"),
        (b"a\x1b[2J:1", "\"a\\u{1b}[2J:1\" is not one"),
        (b"a:1\nb:1\nA:01", "line 3: \"A:01\" is also on line 1"),
        (many.as_bytes(), "more than 1024 hosts"),
    ] {
        let error = Hosts::parse(text).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Hosts);
        assert!(error.to_string().contains(cause), "{error}");
    }
}
