//! What the comparisons of two results share.

use crate::base::{
    DECIMALS, Error, ErrorKind, IGNORE_CASE, Notice, NoticeKind, Result, WEIGHT, WORDS,
};
use crate::plan::Plan;

pub(super) fn cannot_compare(why: &str) -> Error {
    Error::new(
        ErrorKind::Mismatch,
        format!("cannot compare the results: {why}"),
    )
}

/// Refuses plans whose keys or weights are of different forms.
pub(super) fn check_same_keys(first: &Plan, second: &Plan) -> Result<()> {
    let form = |plan: &Plan| {
        (
            plan.steps().key_layout(),
            plan.options().ignore_case,
            plan.options().weight.is_some(),
            plan.decimals(),
        )
    };
    if form(first) != form(second) || first.differs_in_words(second) {
        return Err(cannot_compare(&format!(
            "they differ in their number of key fields, {IGNORE_CASE}, {WORDS}, {WEIGHT} or {DECIMALS}"
        )));
    }
    Ok(())
}

/// One notice of each kind. Those about one input's records say which of the `sides` it is.
pub(super) fn notices_of_both(sides: [&str; 2], each: [Vec<Notice>; 2]) -> Vec<Notice> {
    let mut notices: Vec<Notice> = Vec::new();
    for (side, own) in sides.into_iter().zip(each) {
        for notice in own {
            let kind = notice.kind();
            match (kind, notices.iter().position(|known| known.kind() == kind)) {
                (NoticeKind::NoKeyStandsOut | NoticeKind::UncertainLeader, _)
                | (NoticeKind::Approximate, Some(_)) => {}
                (NoticeKind::Approximate, None) => notices.push(notice),
                (_, None) => notices.push(Notice::new(kind, format!("{side}: {notice}"))),
                (_, Some(index)) => {
                    notices[index] =
                        Notice::new(kind, format!("{}; {side}: {notice}", notices[index]))
                }
            }
        }
    }
    notices
}
