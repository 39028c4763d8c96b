//! TETRA, through a radio's peripheral equipment interface.
