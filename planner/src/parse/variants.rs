//! Statements that are made of a query: with a column in front of its order, with one more condition, or around it.

use scrollql_engine::{Result, SortOrder, bail};
use sqlparser::ast::{OrderByKind, Query, SetExpr, TableFactor};

use sqlparser::tokenizer::Location;

use super::{CopySource, CopyTo, Parsed, Reader, Strictness, Syntax, fixups, limits, tokens};

/// `column` counts from 0.
pub(crate) fn resorted(parsed: &Parsed, column: usize, order: SortOrder) -> Result<Parsed> {
    let Syntax::Query(query) = &parsed.syntax else { bail!(Invalid, "only a query can be sorted") };
    let clause = format!(
        " ORDER BY {} {} NULLS {}",
        column.saturating_add(1),
        if order.is_descending() { "DESC" } else { "ASC" },
        if order.has_nulls_last() { "LAST" } else { "FIRST" }
    );
    let mut outer = super::query(&format!("SELECT * FROM (SELECT 1) AS sorted{clause}"))?;
    if is_sliced(query) {
        put_inside(&mut outer, query)?;
    } else {
        let mut order_by = outer.order_by.take();
        if let Some((new, old)) = order_by.as_mut().zip(query.order_by.as_ref())
            && let (OrderByKind::Expressions(new), OrderByKind::Expressions(old)) =
                (&mut new.kind, &old.kind)
        {
            new.extend_from_slice(old);
        }
        *outer = Query { order_by, ..Query::clone(query) };
    }
    Ok(Parsed {
        syntax: Syntax::Query(outer),
        parameters: parsed.parameters.clone(),
        hints: parsed.hints.clone(),
        query_text: format!("{}\n{clause}", parsed.query_text),
        short_text: parsed.short_text.clone(),
        condition: None,
        ..*parsed
    })
}

/// The condition's parameters follow those of the query, and one that has the same name or number is the same.
pub(crate) fn with_condition(parsed: &Parsed, sql: &str) -> Result<Parsed> {
    let Syntax::Query(query) = &parsed.syntax else {
        bail!(Invalid, "only a query can be searched")
    };
    limits::check_text(sql)?;
    let origin = Location::new(1, 1);
    let mut tokens = tokens::tokenize(sql, origin)?;
    let parameters = tokens::number_parameters(&mut tokens, &parsed.parameters)?;
    fixups::apply(&mut tokens, Strictness::Strict)?;
    let condition = Reader::read(tokens, origin, |reader| Ok(reader.parser.parse_expr()?))?;
    Ok(Parsed {
        syntax: Syntax::Query(query.clone()),
        parameters,
        hints: parsed.hints.clone(),
        query_text: String::new(),
        short_text: None,
        condition: Some(Box::new(condition)),
        ..*parsed
    })
}

/// The statement `sql`, with the query in place of the subquery that its FROM begins with. Any parameters that `sql`
/// has must be named, and they follow those of the query.
pub(crate) fn surrounded(parsed: &Parsed, sql: &str) -> Result<Parsed> {
    let Syntax::Query(query) = &parsed.syntax else {
        bail!(Invalid, "only a query can be part of another")
    };
    let mut outer = super::statement(sql, Location::new(1, 1))?;
    match &mut outer.syntax {
        Syntax::Query(own) | Syntax::CopyTo(CopyTo { source: CopySource::Query(own), .. }) => {
            put_inside(own, query)?
        }
        _ => bail!(Invalid, "the statement has no query"),
    }
    Ok(Parsed {
        parameters: [&parsed.parameters[..], &outer.parameters].concat(),
        hints: parsed.hints.clone(),
        query_text: format!("{}\n{sql}", parsed.query_text),
        short_text: parsed
            .short_text
            .clone()
            .zip(outer.short_text.take())
            .map(|(own, around)| own + &around),
        ..outer
    })
}

fn put_inside(outer: &mut Query, inner: &Query) -> Result<()> {
    // That of a COPY is in parentheses.
    if let SetExpr::Query(enclosed) = &*outer.body {
        *outer = Query::clone(enclosed);
    }
    if let SetExpr::Select(select) = &mut *outer.body
        && let Some(TableFactor::Derived { subquery, .. }) =
            select.from.first_mut().map(|first| &mut first.relation)
    {
        (**subquery).clone_from(inner);
        return Ok(());
    }
    bail!(Invalid, "the statement must select from a subquery")
}

/// Whether the query's own order may decide which rows it has.
fn is_sliced(query: &Query) -> bool {
    query.limit_clause.is_some()
        || query.fetch.is_some()
        || match &*query.body {
            SetExpr::Select(select) => select.top.is_some(),
            body => matches!(body, SetExpr::Query(_)),
        }
}
