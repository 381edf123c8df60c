//! Allocation that fails with ENOMEM, where the standard library's would end the process.
#![forbid(unsafe_code)]

use crate::errno::Errno;

/// Appends `more` to `all`.
pub(crate) fn extend<T: Copy>(all: &mut Vec<T>, more: &[T]) -> Result<(), Errno> {
    all.try_reserve(more.len()).or(Err(Errno::NOMEM))?;
    all.extend_from_slice(more);
    Ok(())
}

/// Copies `items` into a new vector.
pub(crate) fn copied<T: Copy>(items: &[T]) -> Result<Vec<T>, Errno> {
    let mut all = Vec::new();
    extend(&mut all, items).map(|()| all)
}

/// Collects `items` into a new vector.
pub(crate) fn collected<T: Copy>(mut items: impl Iterator<Item = T>) -> Result<Vec<T>, Errno> {
    let mut all = Vec::new();
    items.try_for_each(|item| extend(&mut all, &[item])).map(|()| all)
}

/// Boxes `value`. It is put in an array because only a slice can be boxed in a way that may fail.
pub(crate) fn boxed<T>(value: T) -> Result<Box<[T; 1]>, Errno> {
    let mut one = Vec::new();
    one.try_reserve_exact(1).or(Err(Errno::NOMEM))?;
    one.push(value);
    one.try_into().or(Err(Errno::NOMEM))
}
