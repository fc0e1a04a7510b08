//! Entries as users write them.
