use dipnet_core::{
    Error, ErrorKind,
    internal::{
        envelope::{Envelope, Kind, open, seal},
        wire::Numbers,
    },
};
use serde::{Deserialize, Serialize};

const KIND: Kind = Kind {
    id: 0x03ff,
    version: 1,
    name: "Example",
};

#[derive(Debug, Serialize, Deserialize)]
struct Wire<'a> {
    depth: u32,
    #[serde(borrow)]
    cells: Numbers<'a, u16>,
}

fn example() -> Vec<u8> {
    seal(
        KIND,
        &Wire {
            depth: 5,
            cells: Numbers::new(&[1, 0x0203]),
        },
    )
}

fn refusal(change: impl FnOnce(Envelope<'_>) -> Vec<u8>) -> Error {
    open::<Wire<'_>>(KIND, &change(Envelope::parse(&example()).unwrap())).unwrap_err()
}

#[test]
fn the_layout_is_little_endian_with_fixed_widths() {
    let bytes = example();
    let (summed, checksum) = bytes.split_last_chunk().unwrap();
    let header = b"\x89DIP\xff\x03\x01\0\x10\0\0\0\0\0\0\0";
    let body = [5, 0, 0, 0, 4, 0, 0, 0, 0, 0, 0, 0, 1, 0, 3, 2];
    assert_eq!(summed, [&header[..], &body].concat());
    assert_eq!(
        u64::from_le_bytes(*checksum),
        xxhash_rust::xxh3::xxh3_64(summed)
    );
    let wire: Wire<'_> = open(KIND, &bytes).unwrap();
    assert_eq!(
        (wire.depth, wire.cells.to_vec("cells").unwrap()),
        (5, vec![1, 0x0203])
    );
}

#[test]
fn another_kind_and_a_later_version_are_told_apart_from_damage() {
    let other = refusal(|envelope| {
        Envelope {
            kind: 0x0701,
            ..envelope
        }
        .to_bytes()
    });
    assert_eq!(other.kind(), ErrorKind::WrongType);
    assert_eq!(
        other.to_string(),
        "expected a saved Example, but found a filter (kind 0x0701)"
    );
    let later = refusal(|envelope| {
        Envelope {
            version: 2,
            ..envelope
        }
        .to_bytes()
    });
    assert_eq!(later.kind(), ErrorKind::UnsupportedVersion);
}

#[test]
fn damage_is_named() {
    let huge_length = [&[5, 0, 0, 0][..], &(1_u64 << 40).to_le_bytes()].concat();
    for (error, cause) in [
        (refusal(|_| Vec::new()), "it is empty"),
        (
            refusal(|_| b"GET /index.html".to_vec()),
            "not a saved dipnet summary",
        ),
        (
            refusal(|envelope| envelope.to_bytes()[..2].to_vec()),
            "cut short",
        ),
        (
            refusal(|envelope| envelope.to_bytes()[..30].to_vec()),
            "cut short",
        ),
        (
            refusal(|envelope| [envelope.to_bytes(), vec![0]].concat()),
            "bytes follow its end",
        ),
        (
            refusal(|envelope| {
                Envelope {
                    body: &[envelope.body, &[0]].concat(),
                    ..envelope
                }
                .to_bytes()
            }),
            "bytes follow the last field",
        ),
        (
            refusal(|envelope| {
                Envelope {
                    body: &huge_length,
                    ..envelope
                }
                .to_bytes()
            }),
            "runs past the end",
        ),
    ] {
        assert_eq!(error.kind(), ErrorKind::Damaged);
        assert!(error.to_string().contains(cause), "{error}");
    }
}
