//! The recipe for an unknown file, on one table in each format.

use std::collections::BTreeMap;

use dipnet_testkit::{oracle, streams};

use super::{at, cook, lines};
use crate::harness::Folder;

const FIELDS: [(&str, &str); 3] = [("at", "time"), ("city", "text"), ("items", "integer")];

/// An empty cell is missing.
type Row = [String; 3];

fn rows() -> Vec<Row> {
    let (mut random, cities) = (streams::random(1), ["", "Oslo", "Lima", "Pune", ""]);
    let row = |(index, rank): (u64, u64)| {
        let (city, items) = (cities[rank as usize], 1 + random.below(3) * random.below(4));
        [at(600 * index).to_string(), city.into(), items.to_string()]
    };
    Vec::from_iter((0..200).zip(streams::zipf(4, 1.2, 1)).map(row))
}

fn json(row: &Row) -> String {
    let city = Some(&row[1]).filter(|city| !city.is_empty());
    let items: u64 = row[2].parse().unwrap();
    serde_json::json!({"at": row[0], "city": city, "items": items}).to_string()
}

#[cfg(feature = "parquet")]
fn parquet(rows: &[Row]) -> Vec<u8> {
    use parquet::data_type::{ByteArray, ByteArrayType};
    use parquet::file::writer::SerializedFileWriter;
    use parquet::schema::parser::parse_message_type;

    let columns =
        String::from_iter(FIELDS.map(|(name, _)| format!("optional binary {name} (UTF8);")));
    let schema = parse_message_type(&format!("message m {{ {columns} }}")).unwrap();
    let mut file =
        SerializedFileWriter::new(Vec::new(), schema.into(), Default::default()).unwrap();
    let mut group = file.next_row_group().unwrap();
    for field in 0..FIELDS.len() {
        let cells = rows.iter().map(|row| &*row[field]);
        let levels = Vec::from_iter(cells.clone().map(|cell| i16::from(!cell.is_empty())));
        let values = Vec::from_iter(cells.filter(|cell| !cell.is_empty()).map(ByteArray::from));
        let mut column = group.next_column().unwrap().unwrap();
        (column
            .typed::<ByteArrayType>()
            .write_batch(&values, Some(&levels), None))
        .unwrap();
        column.close().unwrap();
    }
    group.close().unwrap();
    file.into_inner().unwrap()
}

#[test]
fn each_format_gives_the_figures_of_the_table() {
    let rows = rows();
    let files = [
        format!(
            "at;city;items\n{}",
            lines(rows.iter().map(|row| row.join(";")))
        )
        .into_bytes(),
        lines(rows.iter().map(json)).into_bytes(),
        #[cfg(feature = "parquet")]
        parquet(&rows),
    ];
    for file in files {
        let [table] = cook("first look", &Folder::with("export.dat", file));
        let table = Vec::from_iter(table.lines().map(|line| line.split('\t')));
        assert_eq!(table.len(), 1 + FIELDS.len());
        for (field, (name, kind)) in FIELDS.into_iter().enumerate() {
            let shown = BTreeMap::from_iter(table[0].clone().zip(table[1 + field].clone()));
            // Numbers of one digit and times in UTC sort as their text does.
            let mut values = Vec::from_iter(rows.iter().map(|row| &*row[field]));
            values.retain(|value| !value.is_empty());
            values.sort_unstable();
            let (count, distinct) = (values.len(), oracle::counts(&values).len());
            let counts = [count, rows.len() - count, distinct].map(|it| it.to_string());
            assert_eq!(["count", "missing", "distinct"].map(|it| shown[it]), counts);
            assert_eq!(
                ["field", "type", "min", "max"].map(|it| shown[it]),
                [name, kind, values[0], values[count - 1]]
            );
            if kind != "text" {
                let quartiles =
                    [1, 2, 3].map(|quarters| values[(quarters * count).div_ceil(4) - 1]);
                assert_eq!(["p25", "median", "p75"].map(|it| shown[it]), quartiles);
            }
            if kind == "integer" {
                let sum: f64 = values.iter().map(|it| it.parse::<f64>().unwrap()).sum();
                assert_eq!(shown["mean"].parse(), Ok(sum / count as f64));
            }
        }
    }
}
