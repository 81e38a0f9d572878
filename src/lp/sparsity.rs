//! Where the lazy rows in the slots are not zero. They are stored dense, which wastes most of the work on them if each
//! belongs to one of many blocks.

#[derive(Default)]
pub(super) struct Sparsity {
    /// The linked columns of each slot's row, and the slots that use each linked column.
    pub of_slots: Vec<Vec<usize>>,
    pub of_columns: Vec<Vec<usize>>,
}

impl Sparsity {
    pub fn reset(&mut self, slots: usize, linked: usize) {
        for (lists, count) in [(&mut self.of_slots, slots), (&mut self.of_columns, linked)] {
            lists.resize_with(count.max(lists.len()), Vec::new);
            lists[..count].iter_mut().for_each(Vec::clear);
        }
    }

    /// Records that a slot holds another row.
    pub fn replace(&mut self, slot: usize, row: &[f64]) {
        for column in self.of_slots[slot].drain(..) {
            self.of_columns[column].retain(|&other| other != slot);
        }
        for (column, _) in row.iter().enumerate().filter(|term| *term.1 != 0.0) {
            self.of_slots[slot].push(column);
            self.of_columns[column].push(slot);
        }
    }
}
