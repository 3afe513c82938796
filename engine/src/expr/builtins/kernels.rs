//! The functions that are quicker on a whole vector. Each gives `None` for arguments that it has no loop for.

use std::sync::Arc;

use crate::expr::kernels::{PackedMoment, map_words};
use crate::storage::{Encoding, Interval};
use crate::{ValueRef, Vector};

/// A number that is computed from each timestamp's fields.
pub(super) fn of_moments(
    arguments: &[Arc<Vector>],
    field: impl Fn(PackedMoment) -> i64,
) -> Option<Vector> {
    let [moments] = arguments else { return None };
    is_of_common_era(moments).then_some(())?;
    let fields = map_words(moments, Encoding::Integer, |word| field(PackedMoment(word)));
    Some(fields.compressed())
}

pub(super) fn date_trunc(arguments: &[Arc<Vector>]) -> Option<Vector> {
    let [unit, moments] = arguments else { return None };
    unit.constant().filter(|_| is_of_common_era(moments))?;
    let Ok(ValueRef::Text(unit)) = unit.get(0) else { return None };
    let start: fn(PackedMoment) -> PackedMoment = match Interval::unit(unit)? {
        unit if unit.months() == 12 => |moment| PackedMoment::midnight(moment.year(), 1, 1),
        unit if unit.months() == 1 => {
            |moment| PackedMoment::midnight(moment.year(), moment.month(), 1)
        }
        unit if unit.days() == 1 => |moment| PackedMoment::of_date(moment.date()),
        _ => return None,
    };

    Some(map_words(moments, moments.encoding().clone(), |word| start(PackedMoment(word)).0))
}

/// Changes the case of a whole dictionary, if it is ASCII and not far larger than the vector.
pub(super) fn change_case(arguments: &[Arc<Vector>], change: fn(&mut str)) -> Option<Vector> {
    const MOST_ENTRIES_PER_ROW: usize = 16;
    let [text] = arguments else { return None };
    let Encoding::Text(dictionary) = text.encoding() else { return None };
    (dictionary.len() <= text.len() * MOST_ENTRIES_PER_ROW && dictionary.text().is_ascii())
        .then(|| map_words(text, Encoding::Text(Arc::new(dictionary.edited(change))), |code| code))
}

/// Whether the values are timestamps, of which none is before year 0.
fn is_of_common_era(moments: &Vector) -> bool {
    let has_no_sign = || moments.words().iter().fold(0, |all, word| all | word) >= 0;
    matches!(moments.encoding(), Encoding::Timestamp | Encoding::TimestampTz) && has_no_sign()
}
