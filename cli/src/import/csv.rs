//! A CSV or TSV file, which the library reads.

use scrollql::csv::{Progress, Stage};
use scrollql::{Result, Session};

use super::arguments::Choices;
use super::input::Input;
use super::{Report, progress_bar, table};

pub(super) fn import(session: &mut Session, input: Input<'_>, choices: &Choices) -> Result<Report> {
    let name = input.table_name(choices)?;
    let bar = progress_bar(input.file.metadata()?.len());
    let show = |Progress { stage, bytes, .. }| {
        bar.set_message(match stage {
            Stage::Detecting => "1/3 finding the encoding",
            Stage::Surveying => "2/3 finding the types",
            _ => "3/3 loading",
        });
        bar.set_position(bytes);
    };
    let options = choices.csv_options(input.uncompressed_name());
    let imported = session.import_csv(input.file, name.as_str(), &options, show)?;
    Ok(Report {
        lines: table::summary(&name, imported.rows, &imported.columns),
        warnings: imported.notes,
    })
}
