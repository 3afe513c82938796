//! What ScrollQL has in place of the names that other databases use, for errors to say.

/// Each entry has some names, in lower case and separated by spaces, and the advice for them.
type Advice = [(&'static str, &'static str)];

const STATEMENTS: &Advice = &[
    ("pragma", "DESCRIBE lists a table's columns, and SHOW TABLES the tables"),
    ("replace merge", "use INSERT ... ON CONFLICT DO UPDATE"),
    ("use", "name a table as schema.table"),
    ("attach", "`scrollql import` copies the tables of a SQLite file"),
    ("print", "use SELECT"),
];

const FUNCTIONS: &Advice = &[
    ("nvl", "coalesce"),
    ("if nvl2 decode", "CASE"),
    ("lcase", "lower"),
    ("ucase", "upper"),
    ("mid", "substr"),
    ("locate contains", "strpos"),
    ("listagg array_agg array_to_string list wm_concat", "string_agg or json_agg"),
    ("json_group_array json_arrayagg", "json_agg"),
    ("json_group_object json_objectagg", "json_object_agg"),
    ("json_object row_to_json", "json_build_object"),
    ("json_array", "json_build_array"),
    ("json_extract json_query", "->"),
    ("json_value json_extract_string", "->>"),
    ("regexp_matches regexp_match regexp_extract", "regexp_like or regexp_substr"),
    ("sysdate sysdatetime getutcdate utc_timestamp systimestamp", "now()"),
    ("curdate today", "current_date"),
    ("date_format format_date", "to_char or strftime"),
    ("to_date str_to_date strptime datetime to_number", "CAST"),
    ("date_add date_sub adddate add_months", "+ INTERVAL or dateadd"),
    ("date_diff timestampdiff julianday", "datediff"),
    ("unix_timestamp unixepoch", "extract(epoch FROM ...)"),
    ("from_unixtime", "to_timestamp"),
    ("uuid uuid_generate_v4 sys_guid", "gen_random_uuid"),
    ("last_insert_rowid last_insert_id scope_identity lastval currval", "INSERT ... RETURNING"),
    ("nextval", "a SERIAL column"),
    ("count_big", "count"),
    ("count_if countif", "count(*) FILTER (WHERE ...)"),
    ("approx_count_distinct", "count(DISTINCT ...)"),
    ("total", "sum"),
    ("printf format", "concat"),
    ("typeof pg_typeof", "DESCRIBE"),
];

const TABLES: &Advice = &[
    (
        "sqlite_master sqlite_schema pg_tables pg_class sysobjects user_tables all_tables",
        "SHOW TABLES lists the tables",
    ),
    ("dual", "leave out the FROM"),
];

fn advice_for(name: &str, advice: &Advice) -> Option<&'static str> {
    let has_name = |names: &str| names.split(' ').any(|known| known.eq_ignore_ascii_case(name));
    advice.iter().find(|(names, _)| has_name(names)).map(|(_, advice)| *advice)
}

pub(crate) fn of_statement(first_word: &str) -> Option<&'static str> {
    advice_for(first_word, STATEMENTS)
}

pub(crate) fn of_function(name: &str) -> Option<&'static str> {
    advice_for(name, FUNCTIONS)
}

pub(crate) fn of_table(name: &str) -> Option<&'static str> {
    advice_for(name, TABLES)
}
