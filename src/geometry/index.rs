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
    cells: HashMap<Cell, Vec<usize>>,
}

impl AreaIndex {
    pub fn new(shapes: Vec<Arc<Shape>>) -> Self {
        let (mut grids, mut cells) = (Vec::new(), HashMap::<_, Vec<_>>::new());
        for (index, shape) in shapes.iter().enumerate() {
            for bounds in shape.bounds() {
                let grid = Grid::suiting(bounds);
                if !grids.contains(&grid) {
                    grids.push(grid);
                }
                for cell in grid.cells_over(bounds) {
                    cells.entry(cell).or_default().push(index);
                }
            }
        }
        Self { shapes, grids, cells }
    }

    /// The places, in the list given to `new`, of the shapes that hold the position, in order.
    pub fn containing(&self, position: &Position) -> impl Iterator<Item = usize> + use<> {
        let cells = self.grids.iter().map(|grid| grid.cell_at(coord(position)));
        let near = cells.filter_map(|cell| self.cells.get(&cell)).flatten().copied();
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

impl Grid {
    /// The finest grid in which the box is at most four cells across.
    fn suiting(bounds: Rect) -> Self {
        let size = bounds.width().max(bounds.height());
        let mut grids = (0..=FINEST_LEVEL).map(|level| Self { columns: 1 << (2 * level) });
        grids
            .rfind(|grid| size * f64::from(grid.columns) <= 4.0 * 360.0)
            .unwrap_or(Self { columns: 1 })
    }

    fn step(self, degrees: f64) -> i32 {
        (degrees / 360.0 * f64::from(self.columns)).floor() as i32
    }

    fn cell(self, column: i32, row: i32) -> Cell {
        Cell { grid: self, column: column.rem_euclid(self.columns), row }
    }

    fn cell_at(self, point: Coord) -> Cell {
        self.cell(self.step(point.x), self.step(point.y))
    }

    fn cells_over(self, bounds: Rect) -> impl Iterator<Item = Cell> {
        let steps = move |from: f64, to: f64| self.step(from - SLACK)..=self.step(to + SLACK);
        let (min, max) = (bounds.min(), bounds.max());
        steps(min.x, max.x)
            .flat_map(move |column| steps(min.y, max.y).map(move |row| self.cell(column, row)))
    }
}
