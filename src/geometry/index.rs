//! Finds the areas at a position, at a cost that hardly depends on how many there are.
//!
//! Square cells of several sizes are hashed, and each area is listed in the cells of the size that
//! suits it. A look-up reads one cell of each size in use.

use std::collections::HashMap;
use std::sync::Arc;

use geo::{Coord, Rect};
use iwf_adapters::Position;

use super::{Shape, coord};

/// Each level's cells are a quarter as wide as the last one's. Those of this level are 38 m high.
const FINEST_LEVEL: u32 = 10;

/// In degrees: about a centimetre, so that rounding never keeps an area out of a cell.
const SLACK: f64 = 1e-7;

#[derive(Clone, Debug, Default)]
pub struct AreaIndex {
    shapes: Vec<Arc<Shape>>,
    grids: Vec<Grid>,
    cells: HashMap<Cell, Vec<Candidate>>,
}

impl AreaIndex {
    pub fn new(shapes: Vec<Arc<Shape>>) -> Self {
        let (mut grids, mut cells) = (Vec::new(), HashMap::<_, Vec<_>>::new());
        for (shape, boxes) in shapes.iter().map(|shape| shape.bounds()).enumerate() {
            for bounds in boxes {
                let grid = Grid::suiting(bounds);
                if !grids.contains(&grid) {
                    grids.push(grid);
                }
                for (column, across) in grid.span(bounds.min().x, bounds.max().x) {
                    for (row, up) in grid.span(bounds.min().y, bounds.max().y) {
                        let candidate = Candidate { shape, across, up };
                        cells.entry(grid.cell(column, row)).or_default().push(candidate);
                    }
                }
            }
        }
        Self { shapes, grids, cells }
    }

    /// The places, in the list given to `new`, of the shapes that hold the position, in order.
    pub fn containing(&self, position: &Position) -> impl Iterator<Item = usize> + use<> {
        let near = self.grids.iter().flat_map(|grid| {
            let (cell, steps) = grid.cell_at(coord(position));
            let candidates = self.cells.get(&cell).into_iter().flatten();
            candidates.filter(move |it| it.covers(steps)).map(|it| it.shape)
        });
        let mut found: Vec<_> =
            near.filter(|&index| self.shapes[index].contains(position)).collect();
        found.sort_unstable();
        found.dedup();
        found.into_iter()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Grid {
    /// How many cells go round the Earth.
    columns: i32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Cell {
    grid: Grid,
    column: i32,
    row: i32,
}

/// A shape whose box reaches into a cell, and the first and last steps that it covers there. They
/// rule out most positions without a look at the shape, which is seldom in the processor's cache.
#[derive(Clone, Copy, Debug)]
struct Candidate {
    shape: usize,
    across: [u8; 2],
    up: [u8; 2],
}

impl Candidate {
    fn covers(self, [x, y]: [u8; 2]) -> bool {
        (self.across[0]..=self.across[1]).contains(&x) && (self.up[0]..=self.up[1]).contains(&y)
    }
}

impl Grid {
    /// The finest grid in which the box is at most one cell across.
    fn suiting(bounds: Rect) -> Self {
        let size = bounds.width().max(bounds.height());
        let mut grids = (0..=FINEST_LEVEL).map(|level| Self { columns: 1 << (2 * level) });
        grids.rfind(|grid| size * f64::from(grid.columns) <= 360.0).unwrap_or(Self { columns: 1 })
    }

    /// The column or row, and the step within it.
    fn locate(self, degrees: f64) -> (i32, u8) {
        let steps = (degrees / 360.0 * f64::from(self.columns << u8::BITS)).floor() as i32;
        (steps >> u8::BITS, steps as u8)
    }

    fn cell(self, column: i32, row: i32) -> Cell {
        Cell { grid: self, column: column.rem_euclid(self.columns), row }
    }

    fn cell_at(self, point: Coord) -> (Cell, [u8; 2]) {
        let ((column, x), (row, y)) = (self.locate(point.x), self.locate(point.y));
        (self.cell(column, row), [x, y])
    }

    /// Each column or row of a span, with the first and last steps that the span covers in it.
    fn span(self, from: f64, to: f64) -> impl Iterator<Item = (i32, [u8; 2])> {
        let ((first, start), (last, end)) = (self.locate(from - SLACK), self.locate(to + SLACK));
        (first..=last).map(move |n| {
            (n, [if n == first { start } else { 0 }, if n == last { end } else { u8::MAX }])
        })
    }
}
