//! Markdown tables, printed a row at a time.

use std::fmt::Display;

/// Prints a title and a table's head.
pub fn head<T: Display>(title: &str, columns: impl IntoIterator<Item = T>) {
    let columns: Vec<T> = columns.into_iter().collect();
    println!("\n{title}\n");
    row(&columns);
    println!("|---|{}", "--:|".repeat(columns.len() - 1));
}

/// Prints one row.
pub fn row<T: Display>(cells: impl IntoIterator<Item = T>) {
    let cells: Vec<String> = cells.into_iter().map(|cell| cell.to_string()).collect();
    println!("| {} |", cells.join(" | "));
}

/// A number with three significant digits, or all of its whole part.
pub fn figure(number: f64) -> String {
    let decimals = usize::from(number < 100.0) + usize::from(number < 10.0);
    format!("{number:.decimals$}")
}
