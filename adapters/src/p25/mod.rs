//! P25 phase 1 (TIA-102).
